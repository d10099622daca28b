"""A field of `ReadOptions` is all that a new option takes."""

import subprocess
import sys
from pathlib import Path
from typing import Annotated

import pytest
import typer
from pydantic import Field
from typer.testing import CliRunner

from armchair.cli import build
from armchair.cli.options import checked, flags_of
from bandits import InputError
from replay.faults import flag
from replay.logs.options import Columns, Metavar, ReadOptions, TableFile


class More(ReadOptions):
    no_title: bool = Field(False, description="A switch.")
    codes: Columns = Field((), description="Several columns.")
    second: TableFile = Field(None, description="A file.")
    floor: Annotated[float | None, Metavar("X")] = Field(None, ge=0, description="A number.")


def run(*arguments):
    parsed, cli = [], typer.Typer()
    cli.command()(flags_of(More)(lambda **options: parsed.append(checked(More, options))))
    return CliRunner().invoke(cli, arguments, catch_exceptions=False).output, *parsed


def test_a_new_field_is_a_flag():
    _, given = run("--no-title", "--codes=a", "--codes=b", "--second=t.csv", "--floor=0.5")
    assert given == More(no_title=True, codes=("a", "b"), second=Path("t.csv"), floor=0.5)
    assert run()[1] == More()
    with pytest.raises(InputError, match="--floor: it should be greater"):
        run("--floor=-1")


@pytest.mark.parametrize("command", ["replay", "sweep", "convert"])
def test_help_lists_every_reading_option(command):
    words = CliRunner().invoke(build(), [command, "--help"]).output.split()
    assert {flag(name) for name in ReadOptions.model_fields} - set(words) <= {"--choices"}


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from armchair.cli import build; "
        "build()(['replay', '--help'], standalone_mode=False); "
        "heavy = {'numpy', 'polars', 'numba', 'sqlalchemy', 'fastapi'} & set(sys.modules); "
        "assert not heavy, heavy"
    )
    subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.DEVNULL)
