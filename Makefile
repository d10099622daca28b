PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test lint bench clean

demo: $(VENV)/installed
	mkdir -p build
	$(BIN)/armchair simulate --format r6b --events 500000 -o build/demo.gz
	$(BIN)/armchair replay build/demo.gz --report build/demo.html \
		-p random -p egreedy -p linucb -p flinucb-sa -p auto

test: $(VENV)/installed-dev
	$(BIN)/python -m tests.compile_kernels
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The peers get an environment of their own, so that their pins do not touch Armchair's.
bench: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks.compare

clean:
	rm -rf build $(VENV) .venv-peers

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	touch $@

$(VENV)/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[dev,dask,postgres,traffic]'
	touch $@ $(VENV)/installed
