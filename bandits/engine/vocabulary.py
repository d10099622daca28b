"""The names behind a model's keys, and what is usual for each, so that it can be explained.

No event is kept: only totals by arm and by feature.
"""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from bandits.arrays import Offsets
from bandits.batch import Batch, Sparse

MOST_NAMES = 2000  # of arms, and of features; twice as many may gather before some are dropped
_LONGEST_NAME = 500
_ALL_UP_TO, _SAMPLES_PER_DOUBLING = 256, 32

_Number = Annotated[float, Field(ge=-1e100, le=1e100)]


class Vocabulary(BaseModel):
    """The fields' names are those of the model file."""

    model_config = ConfigDict(defer_build=True)

    # Each arm's lessons and their total reward. The arm with the latest lesson is last.
    arms: dict[str, tuple[Annotated[_Number, Field(ge=0)], _Number]] = {}
    arm_features: dict[str, dict[str, _Number]] = {}
    # Over the sampled lessons that had the feature: their number, Σx, Σx², the least, the greatest.
    features: dict[str, tuple[_Number, _Number, _Number, _Number, _Number]] = {}
    sampled: int = Field(0, ge=0, le=2**62)
    explanation: dict[str, Any] | None = None  # what `armchair train` found

    def note(
        self, batch: Batch, event: int, lesson: int, names: Sequence[str], ids: Sequence[str]
    ) -> None:
        """Take in one lesson."""
        item = int(batch.shown[event])
        lessons, total = self.arms.get(ids[item], (0.0, 0.0))
        self._set_arm(batch, item, (lessons + 1, total + float(batch.rewards[event])), names, ids)
        if lesson <= _ALL_UP_TO or lesson % _stride(lesson) == 0:
            self._sample(_named(batch.contexts, event, names))

    def note_all(
        self, batch: Batch, events: Offsets, first: int, names: Sequence[str], ids: Sequence[str]
    ) -> None:
        """As `note` does for each of the events, whose lessons count from `first`."""
        shown, latest = batch.shown[events], np.full(len(ids), -1)
        latest[shown] = np.arange(len(events))
        items = np.flatnonzero(latest >= 0)
        items = items[np.argsort(latest[items])]
        keys, arms = np.unique(batch.item_keys[items], return_inverse=True)
        totals, arm_of = np.zeros((len(keys), 2)), np.zeros(len(ids), np.int64)
        arm_of[items] = arms
        for item in items.tolist():
            totals[arm_of[item]] = self.arms.get(ids[item], (0.0, 0.0))
        totals[:, 0] += np.bincount(arm_of[shown], minlength=len(keys))
        np.add.at(totals[:, 1], arm_of[shown], batch.rewards[events])  # in order, as `note` adds
        for item, (lessons, total) in zip(items.tolist(), totals[arms].tolist(), strict=True):
            self._set_arm(batch, item, (lessons, total), names, ids)
        lesson = first - 1
        while (lesson := lesson + _stride(lesson) - lesson % _stride(lesson)) < first + len(events):
            self._sample(_named(batch.contexts, events[lesson - first], names))

    def _set_arm(
        self,
        batch: Batch,
        item: int,
        totals: tuple[float, float],
        names: Sequence[str],
        ids: Sequence[str],
    ) -> None:
        arm, arms = str(ids[item]), self.arms
        if len(arm) > _LONGEST_NAME:
            return
        if arms.pop(arm, None) is None and (features := _named(batch.item_features, item, names)):
            self.arm_features[arm] = features
        arms[arm] = totals
        if len(arms) > 2 * MOST_NAMES:
            for stale in list(arms)[:-MOST_NAMES]:
                del arms[stale]
                self.arm_features.pop(stale, None)

    def _sample(self, context: dict[str, float]) -> None:
        self.sampled += 1
        features = self.features
        for name, x in context.items():
            count, total, squares, low, high = features.get(name) or (0.0, 0.0, 0.0, x, x)
            features[name] = count + 1, total + x, squares + x * x, min(low, x), max(high, x)
        if len(features) > 2 * MOST_NAMES:
            commonest = sorted(features.items(), key=lambda entry: -entry[1][0])
            self.features = dict(commonest[:MOST_NAMES])


def _stride(lesson: int) -> int:
    """Contexts are sampled ever more thinly, so that a long replay spends no time on them."""
    if lesson < _ALL_UP_TO:
        return 1
    return (1 << (lesson.bit_length() - 1)) // _SAMPLES_PER_DOUBLING


def _named(rows: Sparse, row: int, names: Sequence[str]) -> dict[str, float]:
    features, values = (part.tolist() for part in rows.row(row))
    pairs = sorted(
        (str(names[feature]), value) for feature, value in zip(features, values, strict=True)
    )
    return {name: x for name, x in pairs[:MOST_NAMES] if x and len(name) <= _LONGEST_NAME}
