"""`armchair sweep`, which takes the options of `replay`, with grids for specs."""

import inspect
from typing import Annotated, Any

import typer

from armchair.cli.commands import replay

Grids = Annotated[
    list[str] | None,
    typer.Option(
        "-p",
        "--policy",
        metavar="GRID",
        help="A spec with values split by |, such as 'linucb:kappa=0.1|0.5|1,ridge=1|30|300'. "
        "Repeat it to join grids.",
    ),
]


def command(**arguments: Any) -> None:
    """Try a grid of settings, choose one on half of a log, and judge it on the rest.

    --trace, --save and --bootstrap apply to the chosen point.
    """
    from armchair.cli.replaying import replay_and_print

    replay_and_print(sweep=True, **arguments)


command.__annotations__ = {**replay.command.__annotations__, "policies": Grids}
command.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
    [
        parameter.replace(annotation=command.__annotations__[name])
        for name, parameter in inspect.signature(replay.command).parameters.items()
    ]
)
