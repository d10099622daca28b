"""A challenger against the policy that it challenges, in words and on an axis."""

from typing import NamedTuple

from armchair.console.history import metric_of
from armchair.service.shapes import ChallengerState
from replay.report.charts import Axis, Tick
from replay.wording import figure


class Comparison(NamedTuple):
    trial: ChallengerState
    metric: str
    axis: Axis
    difference: str | None  # the challenger less the incumbent
    bounds: str | None
    lead: str | None  # of the side that is known to be ahead


def comparison(trial: ChallengerState | None, metric: str) -> Comparison | None:
    if trial is None:
        return None
    if metric == "CTR":
        metric = metric_of([trial.incumbent.ctr, trial.challenger.ctr])
    unit = " points" if metric == "CTR" else ""

    def amount(value: float) -> str:
        return figure(abs(value), metric).removesuffix("%")

    def signed(value: float) -> str:
        return ("−" if value < 0 else "+") + amount(value)

    difference = bounds = lead = None
    if trial.difference is not None:
        difference = signed(trial.difference) + unit
        if trial.ci95:
            bounds = " to ".join(map(signed, trial.ci95))
        if trial.ci95 and trial.status != "running":
            least, most = map(amount, sorted(trial.ci95, key=abs))
            lead = f"{amount(trial.difference)}{unit} of {metric}, likely {least} to {most}"
    reach = max(map(abs, trial.ci95 or [0]))
    axis = Axis.around([-reach, reach], metric, 6)
    ticks = [Tick(at, label.removesuffix("%").replace("-", "−")) for at, label in axis.ticks]
    return Comparison(trial, metric, axis._replace(ticks=ticks), difference, bounds, lead)
