"""One policy's pass over a log."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bandits.arrays import Vector
from bandits.errors import InputError, UnsuitableError
from replay.adapters.base import Adapter
from replay.adapters.candidates import Candidate
from replay.diagnostics.segments import segment_table
from replay.engine.pacing import Pacer, Tick
from replay.engine.rankings import outcome_of, teachable_rows
from replay.engine.steps import Step
from replay.estimators import in_use
from replay.estimators.base import Estimator, Outcome
from replay.estimators.by_place import ByPlace
from replay.estimators.moments import add_events
from replay.estimators.tally import Tally
from replay.learn.overlap import Stranded

_NO_MODEL = np.empty(0)
_ORDER_IS_LOST = (
    "it learns event by event, and a table of counts (--trials) has lost the order of its events. "
    "Compare fixed arms or a column of choices, or replay a log with a row for each event."
)


@dataclass(frozen=True)
class Plan:
    """What all the runs of one evaluation have in common."""

    estimator: str | None
    segments: bool
    memory_mb: int
    ranked: bool = False

    @cached_property
    def estimators(self) -> dict[str, Estimator]:
        return in_use(self.estimator, self.ranked)


class Breakdown:
    """The weight that fell on each arm, and the moments of each segment of the context."""

    def __init__(self) -> None:
        self.arms = np.zeros(0)
        self.segments: np.ndarray | None = None

    def add(self, step: Step, weights: Vector, rewards: Vector) -> None:
        counts = step.events.counts
        counted = (weights != 0).nonzero()[0]
        if len(counted) and step.place_arms is None:  # Those of rankings are counted by place.
            chosen = step.arms[counted]
            if (needed := int(chosen.max()) + 1) > len(self.arms):
                self.arms = np.pad(self.arms, (0, needed))
            np.add.at(
                self.arms, chosen, weights[counted] * (1 if counts is None else counts[counted])
            )
        if step.segments is not None:
            self.segments = segment_table() if self.segments is None else self.segments
            add_events(self.segments, step.segments, weights, rewards, counts)


class Track:
    def __init__(self, name: str, estimators: Iterable[Estimator] = ()) -> None:
        self.name = name
        self.tallies = {series: Tally() for each in estimators for series in each.series}
        self.breakdowns = {each.series[0]: Breakdown() for each in estimators}
        self.lessons: int | None = None  # None for a policy that does not learn
        self.reruns: list[Track] = []  # of a learner in a close call
        self.stranded = Stranded()
        self.by_place = ByPlace()
        self.seconds = 0.0
        self.warnings: list[str] = []
        self.error: str | None = None  # why the pass did not finish

    def add(self, step: Step, outcome: Outcome) -> None:
        for series, tally in self.tallies.items():
            weights, values = series(outcome)
            tally.add(weights, values, step.events)
            if series in self.breakdowns:
                self.breakdowns[series].add(step, weights, values)
        if outcome.rows is not None and step.place_arms is not None:
            self.by_place.add(outcome.rows, step.event_weights, step.place_arms)


class Run:
    def __init__(
        self,
        candidate: Candidate,
        seed: int,
        plan: Plan,
        on_matches: Callable[[Step, np.ndarray], None] | None = None,
    ) -> None:
        self.candidate = candidate
        self.track = Track(candidate.name, plan.estimators.values())
        self._seed, self._plan, self._on_matches = seed, plan, on_matches
        self._pacer = Pacer()

    @cached_property
    def adapter(self) -> Adapter:
        adapter = self.candidate.start(self._seed, self._plan.memory_mb)
        self.track.lessons = 0 if adapter.learns else None
        return adapter

    @cached_property
    def _twin(self) -> Adapter:
        """It chooses as the policy does, but averages the gaps in place of the predictions."""
        return self.candidate.for_reruns().start(self._seed, self._plan.memory_mb)

    def advance(self, whole: Step, tick: Tick) -> None:
        """Replay the next step, telling `tick` how many of its events are done."""
        adapter, track = self.adapter, self.track
        counted = whole.events.counts is not None
        if counted and adapter.learns:
            raise UnsuitableError(_ORDER_IS_LOST)
        adapter.check_fits(*whole.extent)
        if whole.first == 0 and not self._plan.ranked:
            adapter.warm_up(whole.events)
        for start, stop in self._pacer.slices(len(whole)):
            tick(start)
            step = whole.cut(start, stop)
            if self._plan.ranked:
                self._rank(step)
                continue
            if step.gaps is not None and adapter.knows_every_chance(step.events):
                twin = self._twin.replay(step.events, step.first, None, step.teachable, step.gaps)
                track.stranded.add(step.events, step.first, twin.expected)
            chance, matched, expected = adapter.replay(
                step.events, step.first, None, step.teachable, step.predictions
            )
            outcome = Outcome(
                step.events.rewards,
                # One draw cannot stand for many events.
                matched.astype(np.float64) if adapter.draws and not counted else chance,
                chance * step.importance,
                step.event_weights,
                _NO_MODEL if step.predicted is None else step.predicted,
                expected,
            )
            track.add(step, outcome)
            if track.lessons is not None:
                taught = matched if step.teachable is None else matched & step.teachable
                track.lessons += int(np.count_nonzero(taught))
            if self._on_matches:
                self._on_matches(step, matched)
        track.seconds, track.warnings = self._pacer.seconds, list(adapter.warnings)

    def _rank(self, step: Step) -> None:
        track, teachable = self.track, teachable_rows(step)
        ranked = self.adapter.replay_rankings(step.events, step.first, teachable)
        outcome = outcome_of(step, ranked, self.adapter.draws, self._plan.estimator)
        assert outcome.rows is not None
        matched = ranked.drawn == outcome.rows.places.shown
        track.add(step, outcome)
        track.by_place.lacks_prefixes |= bool(np.isnan(ranked.prefix_chances).any())
        if track.lessons is not None:
            track.lessons += int(np.count_nonzero(matched & teachable))
        if self._on_matches:
            self._on_matches(step, matched)


def cause_of(error: Exception) -> str:
    """Why a run failed, without the policy's name: that is given as the user typed it."""
    if not isinstance(error, InputError):
        return f"{type(error).__name__}: {error}"
    return str(error).rpartition(" cannot run: ")[2]
