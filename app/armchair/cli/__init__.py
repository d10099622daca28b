"""The `armchair` command.

A subcommand is a function, listed in `_COMMANDS`. It imports heavy libraries in its body, so that
`--help` stays quick.
"""

import atexit
import gc
import os
import sys

import typer

from armchair.cli import convert, replay, reproduce, serve, simulate, train
from bandits.errors import InputError

_COMMANDS = (
    replay.replay,
    replay.sweep,
    train.train,
    train.explain,
    convert.convert,
    simulate.simulate,
    reproduce.reproduce,
    serve.serve,
    serve.backup,
    serve.move,
)


def build() -> typer.Typer:
    cli = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    cli.callback()(_options)
    for command in _COMMANDS:
        cli.command()(command)
    return cli


def _print_version(wanted: bool) -> None:
    if wanted:
        from bandits.version import VERSION

        print(f"armchair {VERSION}")
        raise typer.Exit


def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Find which contextual-bandit policy would have done best on a click log, and serve it."""


def main() -> None:
    # Start-up makes many objects and no garbage, and at the end none is worth collecting.
    gc.set_threshold(50_000 if sys.argv[1:2] == ["serve"] else 400_000)
    atexit.register(gc.freeze)
    if sys.argv[1:2] != ["reproduce"]:  # Nothing else uses BLAS, whose idle threads spin.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        build()(prog_name="armchair")
    except InputError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except SystemExit as stop:
        if stop.code == 130:
            # After Ctrl-C, do not wait for threads that are still inside a kernel.
            atexit._run_exitfuncs()  # They delete temporary files.
            sys.stderr.flush()
            os._exit(130)
        raise


def _fail(message: str) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(2)
