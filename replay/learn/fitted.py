"""The models that a replay fits before it starts, and what they let it assume.

>>> from replay.simulate import World
>>> batches = list(World("r6a", 300).batches())
>>> fitted = Fitted(batches, propensities=True)
>>> fitted.assumption.name
'fitted'
>>> sum(len(events.propensities) for events in fitted.with_propensities(batches))
300
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from bandits.arrays import Vector
from replay.diagnostics.assumptions import Assumption, failed
from replay.events import Events
from replay.learn.choice_models import MAX_CLASSES
from replay.learn.folds import shown_offers
from replay.learn.inputs import Inputs, dense
from replay.learn.matrix import Rows, collect
from replay.learn.overlap import TOLERATED, Stranded, segment
from replay.learn.propensities import PropensityModel
from replay.learn.rewards import RewardModel
from replay.slices import cut
from replay.wording import counted, listed

_SAMPLE_MB, _SAMPLE_EVENTS = 64, 200_000
_MAX_OFFERS = 1 << 20  # at once


class Fitted:
    """Samples the batches of a whole log. `first` is always the number of a batch's first event."""

    def __init__(self, batches: Iterable[Events], *, propensities: bool) -> None:
        self._has_times = False
        self._sample = collect(self._noting_times(batches), _SAMPLE_MB, _SAMPLE_EVENTS)
        self._layout, rows = self._sample.layout, self._sample.rows
        # The order can give away the reward, so it stands for time only where that is needed.
        self._by_order = propensities and not self._has_times and _may_be_in_time_order(rows)
        self._inputs = Inputs(rows, self._has_times or self._by_order)

    @cached_property
    def _rewards(self) -> RewardModel:
        return RewardModel(self._sample.rows, self._inputs)

    @cached_property
    def _choices(self) -> PropensityModel:
        return PropensityModel(self._sample, self._inputs)

    def predictions(self, events: Events, first: int) -> Vector:
        """The reward of every arm on offer."""
        return self._rewards.predict(self._layout.rows(events, first))

    def propensities(self, events: Events, first: int) -> Vector:
        """The chance of each event's shown arm."""
        length = max(_MAX_OFFERS // int(events.pool_sizes.max()), 1)
        found = []
        for start in range(0, len(events), length):
            part = cut(events, start, min(start + length, len(events)))
            rows = self._layout.rows(part, first + start)
            found.append(self._choices.chances(rows)[shown_offers(rows)])
        return np.concatenate(found)

    def with_propensities(self, batches: Iterable[Events]) -> Iterator[Events]:
        """The log's batches, from its start, with fitted propensities in place of any stated."""
        first = 0
        for events in batches:
            yield replace(events, propensities=self.propensities(events, first))
            first += len(events)

    def gaps(self, events: Events, first: int) -> Vector | None:
        """1 for each arm on offer that had next to no chance. None if the whole log has no gap."""
        if not self._choices.has_gaps:
            return None
        return self._choices.gaps(self._layout.rows(events, first)).astype(np.float64)

    @property
    def assumption(self) -> Assumption:
        """What fitting the propensities takes for granted."""
        model, layout = self._choices, self._layout
        columns = sorted({name.partition("=")[0][:60] for name in layout.features})
        given = [f"the context ({listed(columns)})"] if columns else []
        given += ["the arms' features"] * bool(layout.arm_features)
        if self._inputs.with_time:
            given.append("the order of the rows" if self._by_order else "the time")
        text = (
            f"The propensities were fitted by {model.name} to {counted(len(model.rows), 'event')}, "
            f"from {listed(given or ['how often each arm is shown'])}: the held-out log loss is "
            f"{model.log_loss:.3f}, and a uniform choice's {model.uniform_log_loss:.3f}. This "
            "assumes that nothing else swayed both the arm and the reward, which no log can test. "
            "Name in --context all that the logging policy used."
        )
        if not (self._has_times or self._by_order):
            text += " The rows are totals or sorted by reward, so name their time with --time."
        if len(layout.arms) >= MAX_CLASSES:
            text += f" Past the {MAX_CLASSES - 1} commonest, arms differ by their features alone."
        return Assumption("fitted", "untestable", text)

    def overlap(self, policy: str, stranded: Stranded) -> Assumption | None:
        """A failure, if too many of the policy's choices fell in gaps."""
        if stranded.share <= TOLERATED:
            return None
        sample = self._sample.rows
        _, places, probes = np.intersect1d(sample.order, stranded.order, return_indices=True)
        rows, chances = sample.take(places), stranded.chances[probes]
        wanted = self._inputs.scaler.columns
        columns = dense(rows.context[:, wanted])
        time = None
        if self._inputs.with_time:
            time = "order" if self._by_order else "time"
            columns = np.column_stack([columns, rows.times])
        names = [self._layout.features[column] for column in wanted]
        conditions, inside = segment(columns, names, chances, time)
        arms = self._missing_arms(
            rows.take(inside & (chances > 0)), chances[inside & (chances > 0)]
        )
        where = f", in the segment {' and '.join(conditions)}" if conditions else ""
        return failed(
            "overlap",
            f"for {stranded.share:.0%} of events, {policy} chooses an arm that had next to no "
            f"chance of being shown ({arms}{where}); explore there, leave those events out with "
            "--where, or name the arms on offer with --pool",
        )

    def _missing_arms(self, rows: Rows, chances: Vector) -> str:
        """The arms that are most often in a gap where the policy chose in one."""
        if not len(rows):
            return "a rare one"
        events, items = rows.offers
        arms = self._layout.arms
        often = np.bincount(rows.item_arms[items], self._choices.gaps(rows) * chances[events])
        found = np.flatnonzero(often >= 0.999 * often.max())
        return listed([f'"{arms[arm]:.60}"' for arm in found])

    def _noting_times(self, batches: Iterable[Events]) -> Iterator[Events]:
        for events in batches:
            self._has_times |= events.times is not None
            yield events


def _may_be_in_time_order(rows: Rows) -> bool:
    """Not if rows are totals, or if rewards rise or fall far more rarely than in a shuffle."""
    steps = np.diff(rows.rewards)
    shuffled = np.count_nonzero(np.diff(np.random.default_rng(0).permutation(rows.rewards))) / 2
    turns = min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0))
    return bool(rows.counts.max() <= 1 and (shuffled < 10 or turns > 0.1 * shuffled))
