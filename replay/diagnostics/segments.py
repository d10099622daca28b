"""Splits of the traffic by a few features of the context.

An event's segment is a number with one bit for each split, so one table holds them all.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bandits.arrays import Flags, Indices, Matrix, Offsets, Vector
from bandits.jit import bare_kernel
from replay.estimators.moments import add_events, table
from replay.events import Events

MAX_SPLITS = 8
_LEAST_SHARE = 0.02


def segment_table() -> Matrix:
    return table(1 << MAX_SPLITS)


class Split(NamedTuple):
    feature: str
    threshold: float  # a missing feature counts as 0
    is_flag: bool

    @property
    def labels(self) -> tuple[str, str]:
        """For events above the threshold, and for the others."""
        if self.is_flag:
            name = self.feature if "=" in self.feature else f"feature {self.feature}"
            return name, f"not {name}"
        return f"{self.feature} > {self.threshold:.6g}", f"{self.feature} ≤ {self.threshold:.6g}"


class Segments:
    def __init__(self) -> None:
        self.splits: list[Split] = []
        self.moments = segment_table()  # the log's own

    def choose(self, sample: Events) -> None:
        self.splits = _evenest_splits(sample)

    def add(self, events: Events, weights: Vector) -> Indices:
        """Count a batch, and give the segment of each event."""
        segments = self._segments_of(events)
        add_events(self.moments, segments, weights, events.rewards, events.counts)
        return segments

    def sides(self) -> Iterator[tuple[str, str, Flags]]:
        """The feature, the label and the rows of the table, for each side of each split."""
        for bit, split in enumerate(self.splits):
            above = (np.arange(1 << MAX_SPLITS) >> bit) & 1 == 1
            yield split.feature, split.labels[0], above
            yield split.feature, split.labels[1], ~above

    def _segments_of(self, events: Events) -> Indices:
        wanted = {split.feature: bit for bit, split in enumerate(self.splits)}
        bits = np.array([wanted.get(name, -1) for name in events.feature_names], np.int32)
        thresholds = np.array([split.threshold for split in self.splits], np.float64)
        if_missing = sum(1 << bit for bit, threshold in enumerate(thresholds) if threshold < 0)
        segments = np.full(len(events), if_missing, np.int32)
        _set_bits(*events.contexts, bits, thresholds, segments)
        return segments


def _evenest_splits(sample: Events) -> list[Split]:
    """The splits nearest to half and half, with at most three from one categorical column."""
    _, features, values = sample.contexts
    counts = np.bincount(features[values != 0], minlength=len(sample.feature_names))
    common = (counts >= _LEAST_SHARE * len(sample)).nonzero()[0].tolist()
    common.sort(key=lambda feature: (-counts[feature], sample.feature_names[feature]))
    ranked = []
    for feature in common[:256]:
        found = values[features == feature]
        column = np.pad(found, (0, len(sample) - len(found)))
        is_flag = bool(np.isin(column, (0, 1)).all())
        threshold = 0.0 if is_flag else float(np.quantile(column, 0.5, method="lower"))
        if threshold == column.max():
            threshold = float(column[column < threshold].max(initial=column.min()))
        imbalance = abs(float(np.mean(column > threshold)) - 0.5)
        if imbalance <= 0.5 - _LEAST_SHARE:
            ranked.append((imbalance, Split(sample.feature_names[feature], threshold, is_flag)))
    splits: list[Split] = []
    for _, split in sorted(ranked):
        source = split.feature.partition("=")[0]
        if sum(other.feature.partition("=")[0] == source for other in splits) < 3:
            splits.append(split)
    return sorted(splits[:MAX_SPLITS])


@bare_kernel
def _set_bits(
    starts: Offsets,
    features: Indices,
    values: Vector,
    bits: Indices,
    thresholds: Vector,
    segments: Indices,
) -> None:
    for event in range(len(segments)):
        for entry in range(starts[event], starts[event + 1]):
            bit = bits[features[entry]]
            if bit >= 0:
                above = int(values[entry] > thresholds[bit])
                segments[event] = segments[event] & ~(1 << bit) | (above << bit)
