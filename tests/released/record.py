"""Record what the release offers and what it finds, for the tests beside this file.

With commit def885b unpacked in RELEASE, and `recorded/` deleted:

    PYTHONPATH=RELEASE python tests/released/record.py

Never record with later code. To cover more, add a case and record with the release again.
"""

import gzip
import importlib
import inspect
import json
import pkgutil
import re
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import cases
import surface
from app.cli import build
from app.config import Config
from app.main import create_app

import replay

PACKAGES = [
    "bandits",
    "bandits.models",
    "bandits.solvers",
    "batchrl",
    "replay",
    "replay.logs",
    "replay.report",
    "replay.simulate",
]
ALSO_IN_THE_MANUAL = ["replay.events:Events"]
CONVERTED_LINES = 400  # in each of two files, so that a converted log has several batches


def library():
    names = [f"{p}:{name}" for p in PACKAGES for name in importlib.import_module(p).__all__]
    return {name: _described(pkgutil.resolve_name(name)) for name in names + ALSO_IN_THE_MANUAL}


def _described(thing):
    """The parameters of a function; of a class, those of each public member too."""
    members = surface.members(thing) if inspect.isclass(thing) else []
    return {"": surface.parameters(thing)} | {
        name: surface.parameters(getattr(thing, name, None)) for name in members
    }


def manual():
    """The Python examples of each page."""
    block = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
    pages = sorted(Path(replay.__file__).parents[1].glob("docs/*.md"))
    code = {page.name: "".join(block.findall(page.read_text("utf-8"))) for page in pages}
    return {name: text for name, text in code.items() if text}


def convert(log, format, folder):
    opened = gzip.open if log.suffix == ".gz" else open
    with opened(log, "rt") as file:
        header, lines = [next(file)] if format == "csv" else [], file.readlines()
    parts = [f"{format}-{part}" for part in (0, 1)]
    for place, part in enumerate(parts):
        taken = lines[place * CONVERTED_LINES :][:CONVERTED_LINES]
        (folder / part).write_text("".join(header + taken))
    output = cases.RECORDED / f"{format}.parquet"
    context = [f"--context={name}" for name in cases.OPTIONS.get(format, {}).get("context", [])]
    command = [sys.executable, "-Pm", "app", "convert", *parts, *context, "-o", output]
    subprocess.run(command, check=True, cwd=folder)
    return output


def save_models():
    specs, expected = cases.POLICIES["dsjson"], {}
    trained = replay.evaluate(cases.RECORDED / "dsjson.parquet", specs).policies
    with zipfile.ZipFile(cases.RECORDED / "models.zip", "x", zipfile.ZIP_DEFLATED) as archive:
        for spec, policy in trained.items():
            archive.writestr(zipfile.ZipInfo(spec), policy.to_bytes(), zipfile.ZIP_DEFLATED)
            expected[spec] = cases.scores_as_it_learns(policy)
    return expected


def write(name, content):
    """A line for each entry, so that a change is easy to review."""
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    (cases.RECORDED / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")


def main(folder):
    cases.RECORDED.mkdir()
    for format in cases.POLICIES:
        log = cases.log_file(format, folder)
        write(format, cases.figures(log, format, **cases.OPTIONS.get(format, {})))
        write(f"{format}.parquet", cases.figures(convert(log, format, folder), format))
    write("models", save_models())
    write("library", library())
    write("manual", manual())
    write("commands", surface.commands(build()))
    write("routes", surface.routes(create_app(Config(state=folder)).app))
    write("variables", surface.variables(Config))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
