"""`armchair replay`."""

from typing import Annotated

import typer

from armchair.cli import log_options as log
from armchair.cli import replay_options as run


def command(
    logs: log.Logs,
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "-p",
            "--policy",
            metavar="SPEC",
            help="A policy, such as linucb:kappa=0.5, column:name=COL or py:module.Class. "
            "Repeat it to compare several. Default: a standard set.",
        ),
    ] = None,
    seed: run.Seed = 0,
    json: run.Json = False,
    trace: run.Trace = None,
    report: run.Report = None,
    save: run.Save = None,
    estimator: run.Estimator = None,
    bootstrap: run.Bootstrap = 0,
    seeds: run.Seeds = 1,
    format: log.Format = None,
    skip_bad: log.SkipBad = False,
    arm: log.Arm = None,
    reward: log.Reward = None,
    propensity: log.Propensity = None,
    pool: log.Pool = None,
    context: log.Context = None,
    arm_features: log.ArmFeatures = None,
    encoding: log.Encoding = None,
    decimal: log.Decimal = None,
    memory_mb: run.MemoryMb = 1024,
    threads: run.Threads = None,
    cluster: run.Cluster = None,
    shared_dir: run.SharedDir = None,
) -> None:
    """Estimate how policies would have done on a log, and say which is best."""
    arguments = dict(locals())
    from armchair.cli.replaying import replay_and_print

    replay_and_print(sweep=False, **arguments)
