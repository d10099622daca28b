"""`armchair convert`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from armchair.cli.options import Logs, checked, flags_of
from replay.logs.options import ReadOptions
from replay.wording import counted, printable


@flags_of(ReadOptions)
def convert(
    logs: Logs,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.parquet", help="The file to write.")
    ],
    **options: Any,
) -> None:
    """Write a log as plain Parquet, which replays to the same result with no option."""
    from replay.logs import conversion

    summary = conversion.convert(logs, output, checked(ReadOptions, options))
    for warning in summary.warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)
    skipped = f", and skipped {summary.skipped:,}" if summary.skipped else ""
    print(f"Wrote {counted(summary.events, 'event')} to {output}{skipped}.")
