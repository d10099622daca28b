"""All that is kept of one policy's pass over a log. Its size does not grow with the log."""

from collections.abc import Iterable

import numpy as np

from bandits.arrays import Indices, Vector
from replay.diagnostics.segments import segment_table
from replay.engine.steps import Step
from replay.estimators.base import Estimator, Outcome
from replay.stats.moments import add_events
from replay.stats.tally import Tally


class Breakdown:
    """The weight that fell on each arm, and the moments of each segment of the context."""

    def __init__(self) -> None:
        self.arms = np.zeros(0)
        self.segments: np.ndarray | None = None

    def add(
        self, arms: Indices, segments: Indices | None, weights: Vector, rewards: Vector
    ) -> None:
        counted = (weights != 0).nonzero()[0]
        if len(counted):
            chosen = arms[counted]
            if (needed := int(chosen.max()) + 1) > len(self.arms):
                self.arms = np.pad(self.arms, (0, needed))
            np.add.at(self.arms, chosen, weights[counted])
        if segments is not None:
            self.segments = segment_table() if self.segments is None else self.segments
            add_events(self.segments, segments, weights, rewards)


class Track:
    def __init__(self, name: str, estimators: Iterable[Estimator] = ()) -> None:
        self.name = name
        self.tallies = {series: Tally() for each in estimators for series in each.series}
        self.breakdowns = {each.series[0]: Breakdown() for each in estimators}
        self.lessons: int | None = None  # None for a policy that does not learn
        self.seconds = 0.0
        self.warnings: list[str] = []
        self.error: str | None = None  # why the pass did not finish

    def add(self, step: Step, outcome: Outcome) -> None:
        for series, tally in self.tallies.items():
            weights, values = series(outcome)
            tally.add(weights, values)
            if series in self.breakdowns:
                self.breakdowns[series].add(step.arms, step.segments, weights, values)
