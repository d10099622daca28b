"""armchair convert"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from armchair.cli import log_options as log
from replay.wording import counted, printable


def command(
    logs: log.Logs,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.parquet", help="The file to write.")
    ],
    format: log.Format = None,
    skip_bad: log.SkipBad = False,
    arm: log.Arm = None,
    reward: log.Reward = None,
    propensity: log.Propensity = None,
    pool: log.Pool = None,
    context: log.Context = None,
    choices: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COL",
            help="A column to keep for -p column:name=COL. Default: those that name arms.",
        ),
    ] = None,
    arm_features: log.ArmFeatures = None,
    encoding: log.Encoding = None,
    decimal: log.Decimal = None,
) -> None:
    """Write a log as Parquet, which replays to the same result, faster and with no option."""
    from replay.logs.converted.writer import convert

    options = log.read_options(
        format=format,
        skip_bad=skip_bad,
        arm=arm,
        reward=reward,
        propensity=propensity,
        pool=pool,
        context=context,
        choices=choices,
        arm_features=arm_features,
        encoding=encoding,
        decimal=decimal,
    )
    summary = convert(logs, output, options)
    for warning in summary.warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)
    skipped = f", and skipped {summary.skipped:,}" if summary.skipped else ""
    print(f"Wrote {counted(summary.events, 'event')} to {output}{skipped}.")
