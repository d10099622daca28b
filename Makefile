PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable
# The two workers fill two cores, so BLAS's own threads would only spin. A worker that runs out of
# tests takes half of the other's, so both end together.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal

# The tests start hundreds of processes, and each would else compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test quick lowest kernels lint bench wheel clean

demo: $(VENV)/installed
	mkdir -p build
	$(BIN)/armchair simulate --format r6b --events 500000 -o build/demo.gz
	$(BIN)/armchair replay build/demo.gz --report build/demo.html \
		-p random -p egreedy -p linucb -p flinucb-sa -p auto

install: $(VENV)/installed-dev

test: kernels $(VENV)/installed-dev
	$(PYTEST)

# No browser, server, database server, cluster, simulator or long simulation.
quick: kernels $(VENV)/installed-dev
	$(PYTEST) --quiet -m 'not slow'

# The tests on the oldest versions that pyproject.toml allows. Those libraries warn of each other.
lowest:
	$(PYTHON) -m venv .venv-lowest
	grep -oE '[a-z-]+(\[[a-z]+\])?>=[0-9.]+' pyproject.toml | sed -E 's/(\[.*\])?>=/==/' \
		> .venv-lowest/constraints.txt
	.venv-lowest/bin/pip install --quiet --constraint .venv-lowest/constraints.txt \
		--editable '.[dev,dask,delta,postgres,traffic]'
	OPENBLAS_NUM_THREADS=1 NUMBA_CACHE_DIR=$(CURDIR)/.venv-lowest/kernels .venv-lowest/bin/pytest --quiet \
		-W ignore::DeprecationWarning

# So that no test, and no test's server, waits for a compiler.
kernels: $(VENV)/installed
	$(BIN)/python -c "import bandits; bandits.warm_up()"

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The peers get an environment of their own, so that their pins do not touch Armchair's.
bench: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks.compare

wheel: $(VENV)/installed
	$(BIN)/python deploy/build_wheel.py

clean:
	rm -rf build dist $(VENV) .venv-peers .venv-lowest

# The pip that comes with Python 3.11 takes more than twice as long to find the packages.
$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet 'pip>=25'

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(INSTALL) '.[dev,dask,delta,postgres,traffic]'
	touch $@
