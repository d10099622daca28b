"""Runs a replay or a sweep for the command line, and writes what was asked for."""

import contextlib
import itertools
import json as jsonlib
import shlex
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import replay
from armchair.cli.options import checked
from armchair.cli.table import show
from bandits.errors import InputError
from bandits.files import replacing
from bandits.jit import on_compile
from replay.logs.sources.checksums import checksum_ahead
from replay.logs.sources.paths import find_sources
from replay.options import Options, Resources, check_output
from replay.results.ranking import ranking
from replay.results.verdict import caution
from replay.wording import printable

_COMPILING = "{} (first run: compiling loop {})"
_TRAIN_INSTEAD = (
    "It learned only from the events that it matched, and the estimate is for its whole run, not "
    "for this file. `armchair train LOG -o FILE` learns from every event, and scores its file."
)


def replay_and_print(
    logs: list[str],
    policies: list[str] | None,
    json: bool,
    trace: Path | None,
    report: Path | None,
    save: Path | None,
    options: dict[str, Any],
    sweep: bool,
) -> None:
    # A thread back from a kernel would else wait up to 5 ms for the reader to let go of the GIL.
    sys.setswitchinterval(0.0002)
    options = {name: value for name, value in options.items() if value is not None}
    checked(Options, options)
    checked(Resources, options)
    files = files_of(logs)
    check_outputs({"--trace": trace, "--report": report, "--save": save}, files)
    if save and policies and all(spec.strip().startswith(("py:", "column:")) for spec in policies):
        raise InputError("--save: only Armchair's own policies can be saved. Add one with -p.")

    if report:
        checksum_ahead(files)
    with progress_bar("Replaying") as progress:
        options |= {"progress": progress, "trace": trace, "segments": report is not None}
        if sweep:
            result = replay.sweep(logs, policies, train=save is not None, **options)
        else:
            result = replay.evaluate(logs, policies or None, **options)

    for warning in result.warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)
    print(jsonlib.dumps(result.to_dict(), allow_nan=False) if json else show(result), flush=True)
    if save:
        _save(result, save)
    if report:
        from replay.report import render

        command = shlex.join(["armchair", *sys.argv[1:]])
        with replacing(report) as partial:
            partial.write_text(render(result.to_dict(), command, result.files), encoding="utf-8")
        print(f"Wrote the report to {report}.", file=sys.stderr)


def check_outputs(outputs: dict[str, Path | None], files: list[Path]) -> None:
    paths = {option: path for option, path in outputs.items() if path}
    if len({path.resolve() for path in paths.values()}) < len(paths):
        raise InputError(f"{' and '.join(paths)} each need a file of their own.")
    for option, path in paths.items():
        check_output(path, option, files)


def files_of(logs: list[str]) -> list[Path]:
    # Standard input and pipes can be read just once, and cannot be overwritten anyway.
    named = [log for log in logs if log != "-" and "://" not in log and not _is_stream(Path(log))]
    return [source.stored for source in find_sources(named, None) if source.stored]


def _is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file() and not path.is_dir()


def _save(result: replay.Result, path: Path) -> None:
    from bandits.engine.compiled import CompiledPolicy

    rows = [
        row for row in result.results if isinstance(result.policies.get(row.policy), CompiledPolicy)
    ]
    if not rows:
        raise InputError("--save: the run ended with none of Armchair's own policies to save.")
    best = rows[ranking([vars(row) for row in rows], None, result.metric)[1]]
    result.policies[best.policy].save(path)
    print(f"Saved {printable(best.policy)} to {path}.", file=sys.stderr)
    if result.policies[best.policy].settings.learns:
        print(_TRAIN_INSTEAD, file=sys.stderr)
    if warning := caution(vars(result.decision)):
        print(f"Warning: {printable(warning)}", file=sys.stderr)


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeRemainingColumn()
    with progress.Progress(
        "{task.description}",
        *columns,
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task, kernels = bar.add_task(label, total=1.0), itertools.count(1)
        on_compile(lambda: bar.update(task, description=_COMPILING.format(label, next(kernels))))
        yield lambda share: bar.update(task, completed=share)
