"""`armchair train` and `armchair explain`."""

import json as jsonlib
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from armchair.cli.options import Logs, checked, flags_of
from armchair.cli.replay import Json, Report
from bandits.files import replacing
from replay.options import Resources
from replay.training.options import REPLAY_ONLY, TrainOptions
from replay.wording import printable

Output = Annotated[
    Path,
    typer.Option("-o", "--output", metavar="FILE", help="The model file to write.", readable=False),
]
ModelFile = Annotated[
    str, typer.Argument(metavar="FILE", help="From train, from --save, or from a live policy.")
]


@flags_of(TrainOptions, Resources, but=(*REPLAY_ONLY, "cluster", "shared_dir"))
def train(
    logs: Logs, output: Output, json: Json = False, report: Report = None, **options: Any
) -> None:
    """Train the best model that a log supports, and estimate what it is worth."""
    from armchair.cli.explaining import show_training
    from armchair.cli.replaying import check_outputs, files_of, progress_bar
    from replay.report.training import render
    from replay.training.trainer import train

    options = {name: value for name, value in options.items() if value is not None}
    checked(TrainOptions, options)
    checked(Resources, options)
    check_outputs({"--output": output, "--report": report}, files_of(logs))
    with progress_bar("Training") as progress:
        result = train(logs, progress=progress, **options)
    result.save(output)
    for warning in result.warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)
    print(jsonlib.dumps(result.to_dict(), allow_nan=False) if json else show_training(result))
    print(f"Wrote the model to {output}.", file=sys.stderr)
    if report:
        command = shlex.join(["armchair", *sys.argv[1:]])
        with replacing(report) as partial:
            partial.write_text(render(result.to_dict(), command, result.files), encoding="utf-8")
        print(f"Wrote the report to {report}.", file=sys.stderr)


def explain(file: ModelFile, json: Json = False) -> None:
    """Say who gets which arm from a model, and which features matter."""
    from armchair.cli.explaining import show_explanation
    from replay.training.explaining import explain

    explanation = explain(file)
    print(jsonlib.dumps(explanation.model_dump()) if json else show_explanation(explanation))
