"""`armchair simulate`."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def simulate(
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The file to write; gzipped if it ends in .gz.")
    ],
    format: Annotated[str, typer.Option(metavar="r6a|r6b", help="The log's format.")] = "r6b",
    events: Annotated[int, typer.Option(help="How many events to write.")] = 1_000_000,
    seed: Annotated[int, typer.Option(help="The same seed gives the same log.")] = 0,
    arms: Annotated[
        int | None, typer.Option(help="The size of the pool.  [default: 20 for r6a, 30 for r6b]")
    ] = None,
    blank_share: Annotated[
        float, typer.Option(help="The share of r6b users who have no feature but the constant.")
    ] = 0.15,
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            "-p",
            metavar="SPEC",
            help="Print this policy's true CTR, had it served these users live. May be repeated.",
        ),
    ] = None,
) -> None:
    """Write a simulated click log in the shape of Yahoo!'s R6."""
    from bandits import create
    from replay.simulate import World

    world = World(format, events, seed, arms, blank_share)
    named = [(spec, create(spec, seed)) for spec in policies or []]
    for _, policy in named:
        policy.check_fits(world.arms, features=0, arm_features=int(format == "r6a"))
    world.write(output)
    print(f"Wrote {events:,} simulated {format.upper()} events to {output}.", file=sys.stderr)
    for spec, policy in named:
        print(f"{spec}: true CTR {world.true_ctr(policy):.6f}")
