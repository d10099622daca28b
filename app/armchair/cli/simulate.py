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
        int | None,
        typer.Option(
            help="The size of the pool.  [default: 20 for r6a, 30 for r6b, 10 for rankings]"
        ),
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
    positions: Annotated[
        int | None,
        typer.Option(help="Write rankings with this many places, as CSV, in place of R6."),
    ] = None,
    cascade: Annotated[
        bool,
        typer.Option(
            "--cascade", help="Visitors read a ranking from the top, and stop at a click."
        ),
    ] = False,
    explore: Annotated[
        float, typer.Option(help="The share of rankings that are random. The rest are all alike.")
    ] = 1.0,
) -> None:
    """Write a simulated click log: in the shape of Yahoo!'s R6, or a table of rankings."""
    from bandits import InputError, create
    from replay.simulate import World
    from replay.simulate.shelf import Shelf

    world: World | Shelf
    if positions is None and not cascade:
        if explore != 1:
            raise InputError("--explore is for rankings. Add --positions, or leave it out.")
        world, kind = World(format, events, seed, arms, blank_share), f"{format.upper()} events"
    elif format != "r6b":
        raise InputError("--format: rankings are written as CSV. Leave it out.")
    else:
        places = 3 if positions is None else positions
        world, kind = Shelf(events, seed, arms, places, cascade, explore), "rankings"
    named = [(spec, create(spec, seed)) for spec in policies or []]
    for _, policy in named:
        policy.check_fits(world.arms, features=0, arm_features=int(format == "r6a"))
    world.write(output)
    print(f"Wrote {events:,} simulated {kind} to {output}.", file=sys.stderr)
    if isinstance(world, Shelf):
        print("Replay it with --slate slate --position position --context group.", file=sys.stderr)
    for spec, policy in named:
        print(f"{spec}: true CTR {world.true_ctr(policy):.6f}")
