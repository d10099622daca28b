"""The chance of each arm on offer, given the context and the time, estimated from the log."""

from collections.abc import Sequence

import numpy as np

from bandits.arrays import Flags, Vector
from replay.learn.choice_models import MAX_CLASSES, Boosted, Classes, Logit
from replay.learn.draws import sampling_draws
from replay.learn.folds import Folds, Model, shown_offers
from replay.learn.inputs import Inputs
from replay.learn.matrix import Rows, Sample

_MAX_CELLS = 1 << 22  # of events by arms, in the sample
_PENALTIES = (1.0, 50.0)

# A *gap* is where an arm's chance is near 0. Models stop short of 0, so the log has the last word:
# take the arm's least likely offers, and count how often it was shown in them. These figures are
# relative to how often a uniform choice would have shown it.
_UNLIKELY = 0.25  # the highest fitted chance in a gap
_NEXT_TO_NEVER = 0.001
_HARDLY, _HANDFUL = 0.02, 10  # so rarely, and in so few events, as a blurred edge explains
_TELLING = 40  # shows that a uniform choice would have given, below which none is no surprise


class PropensityModel:
    def __init__(self, sample: Sample, inputs: Inputs) -> None:
        arms = len(sample.layout.arms)
        width = max(min(arms, MAX_CLASSES), float(sample.rows.pool_sizes.mean()))
        share = sample.share * _MAX_CELLS / (len(sample.rows) * width)
        self.rows = rows = sample.rows.take(sampling_draws(sample.rows.order) < share)
        self._classes = classes = Classes(rows, arms)
        self._folds = Folds(rows)
        parts = self._folds.each
        fits: list[tuple[str, Sequence[Model]]] = [
            ("a multinomial logit", [Logit(rows, classes, inputs, part, each) for part in parts])
            for each in _PENALTIES
        ]
        fits.append(("trees", [Boosted(rows, classes, inputs, part) for part in parts]))
        losses = [self._held_out_loss(models) for _, models in fits]
        self.log_loss = min(losses)
        self.name, self._models = fits[losses.index(self.log_loss)]
        stood_for = rows.weights * rows.counts
        self.uniform_log_loss = float(np.average(np.log(rows.pool_sizes), weights=stood_for))
        self._edges = _edges(rows, classes, self.chances(rows))

    @property
    def has_gaps(self) -> bool:
        return bool(self._edges.any())

    def chances(self, rows: Rows) -> Vector:
        """For every arm on offer, in the order of `Rows.offers`."""
        return self._folds.predict(self._models, rows)

    def gaps(self, rows: Rows) -> Flags:
        """For every arm on offer, whether it had next to no chance."""
        relative = self.chances(rows) * rows.pool_sizes[rows.offers[0]]
        return relative <= self._edges[self._classes.of_offers(rows)]

    def _held_out_loss(self, models: Sequence[Model]) -> float:
        loss = total = 0.0
        for model, fold in zip(models, self._folds.each, strict=True):
            rows, weights = self.rows.take(fold.unseen > 0), fold.unseen[fold.unseen > 0]
            if len(rows):
                loss -= float(weights @ np.log(model(rows)[shown_offers(rows)]))
                total += float(weights.sum())
        return loss / total


def _edges(rows: Rows, classes: Classes, chances: Vector) -> Vector:
    """For each class, the highest relative chance that lies in a gap, or 0 if it has none."""
    events, items = rows.offers
    relative, of_offer = chances * rows.pool_sizes[events], classes.of_offers(rows)
    unlikely = np.flatnonzero(relative < _UNLIKELY)
    unlikely = unlikely[np.argsort(relative[unlikely], kind="stable")]
    edges = np.zeros(classes.count)
    for each in np.unique(of_offer[unlikely]):
        offers = unlikely[of_offer[unlikely] == each]
        at = events[offers]
        shown = np.cumsum(rows.counts[at] * (items[offers] == rows.shown[at]))
        uniform = np.cumsum(rows.counts[at] / rows.pool_sizes[at])
        allowed = np.maximum(
            np.minimum(_HARDLY * uniform - 0.5, _HANDFUL), _NEXT_TO_NEVER * uniform
        )
        ends_a_tie = np.diff(relative[offers], append=np.inf) > 1e-9 * relative[offers]
        found = offers[ends_a_tie & (uniform >= _TELLING) & (shown <= allowed)]
        if len(found):
            edges[each] = relative[found[-1]] * (1 + 1e-9)
    return edges
