"""The reward model of `dr` and `dm`: cross-fitted trees, with a ridge regression as a hint.

Trees that all arms share are slow to find what each arm alone responds to. So they are also given
each arm's own linear prediction, and its lead over the best other arm on offer.
"""

import numpy as np

from bandits.arrays import Matrix, Offsets, Vector
from replay.learn.boosting import Examples, Objective, boost
from replay.learn.folds import Fold, Folds, first_offers, least_in_leaf, shown_offers
from replay.learn.inputs import Inputs, dense
from replay.learn.matrix import Features, Rows, side_by_side

_PENALTIES = np.array([1, 10, 1e2, 1e3, 1e4, 1e6])
_FEWEST = 20  # events, from which anything is fitted
_MAX_LINES, _MAX_LINE_ROWS = 256, 20_000  # arms with a regression, and rows for each
_MAX_CELLS = 1 << 20  # of events by arms, at once
_TREES = {
    "learning_rate": 0.15,
    "num_leaves": 15,
    "lambda_l2": 2.0,
    "feature_fraction_bynode": 0.7,
    "patience": 8,
}


class RewardModel:
    def __init__(self, sample: Rows, inputs: Inputs) -> None:
        self._folds = Folds(sample)
        self._models = [_FoldModel(sample, inputs, fold) for fold in self._folds.each]

    def predict(self, rows: Rows) -> Vector:
        """For every arm on offer, in the order of `Rows.offers`."""
        return self._folds.predict(self._models, rows)


class _FoldModel:
    def __init__(self, sample: Rows, inputs: Inputs, fold: Fold) -> None:
        self._inputs, self._trees = inputs, None
        seen = np.flatnonzero(fold.taught + fold.stopping)
        rows, taught, stopping = sample.take(seen), fold.taught[seen], fold.stopping[seen]
        rewards = rows.rewards[taught > 0]
        self._low = float(np.average(rewards, weights=taught[taught > 0])) if len(rewards) else 0.0
        if rows.counts[taught > 0].sum() < _FEWEST or not np.ptp(rewards) or not stopping.any():
            return
        objective: Objective = "regression"
        self._unit = float(rewards.std())
        if len(np.unique(rows.rewards)) == 2:
            objective = "cross_entropy"
            self._low, self._unit = float(rewards.min()), float(np.ptp(rewards))
        targets = (rows.rewards - self._low) / self._unit
        self._lines = _Lines(inputs.for_lines(rows), rows.arms, targets, taught)
        features = self._of_shown(rows)
        self._trees = boost(
            Examples(features, targets, taught).take(taught > 0),
            Examples(features, targets, stopping).take(stopping > 0),
            objective,
            categorical=[0],
            min_data_in_leaf=least_in_leaf(rows, _FEWEST),
            **_TREES,  # type: ignore[arg-type]
        )

    def __call__(self, rows: Rows) -> Vector:
        events, items = rows.offers
        if self._trees is None:
            return np.full(len(events), self._low)
        hints = self._lines.for_offers(self._inputs.for_lines(rows), rows)
        leads = hints - _best_other(hints, rows)
        predicted: Vector = self._trees.predict(self._features(rows, events, items, hints, leads))
        return self._low + self._unit * predicted

    def _of_shown(self, rows: Rows) -> Features:
        hints, rivals = np.empty((2, len(rows)))
        length = max(_MAX_CELLS // max(_MAX_LINES, int(rows.pool_sizes.max())), 1)
        for start in range(0, len(rows), length):
            span = slice(start, start + length)
            part = rows.take(span)
            offers = self._lines.for_offers(self._inputs.for_lines(part), part)
            shown = shown_offers(part)
            hints[span], rivals[span] = offers[shown], _best_other(offers, part)[shown]
        # The trees must not trust a hint that was fitted to the very reward that it hints at.
        hints = np.where(np.isnan(self._lines.left_out), hints, self._lines.left_out)
        return self._features(rows, np.arange(len(rows)), rows.shown, hints, hints - rivals)

    def _features(
        self, rows: Rows, events: Offsets, items: np.ndarray, hints: Vector, leads: Vector
    ) -> Features:
        context = self._inputs.for_trees(rows)[events]
        return side_by_side(rows.item_arms[items], hints, leads, context, rows.item_features[items])


class _Lines:
    """A ridge regression for each common arm. The other arms get the mean reward."""

    def __init__(self, features: Features, arms: np.ndarray, targets: Vector, weights: Vector):
        counts = np.bincount(arms[weights > 0])
        common = np.argsort(-counts, kind="stable")[:_MAX_LINES]
        common = common[counts[common] >= _FEWEST]
        self._line_of = np.full(len(counts) + 1, len(common))  # the last is for any unknown arm
        self._line_of[common] = np.arange(len(common))
        self._slopes = np.zeros((features.shape[1], len(common) + 1))
        self._levels = np.full(len(common) + 1, np.average(targets, weights=weights))
        self.left_out = np.full(len(arms), np.nan)  # each row's prediction from the other rows
        for line, arm in enumerate(common):
            own = np.flatnonzero((arms == arm) & (weights > 0))
            own = own[:: -(-len(own) // _MAX_LINE_ROWS)]
            self._slopes[:, line], self._levels[line], self.left_out[own] = _ridge(
                dense(features[own]), targets[own], weights[own]
            )

    def for_offers(self, features: Features, rows: Rows) -> Vector:
        events, items = rows.offers
        lines = self._line_of[np.minimum(rows.item_arms[items], len(self._line_of) - 1)]
        predicted: Vector = (features @ self._slopes + self._levels)[events, lines]
        return predicted


def _ridge(features: Matrix, targets: Vector, weights: Vector) -> tuple[Vector, float, Vector]:
    """The slopes, the level and the leave-one-out predictions, at the penalty that suits those."""
    centre, mean = weights @ features / weights.sum(), float(weights @ targets / weights.sum())
    centred = features - centre
    spreads, axes = np.linalg.eigh((centred.T * weights) @ centred)
    turned = centred @ axes
    shrinking = 1 / (spreads.clip(0)[:, None] + _PENALTIES)  # a column for each penalty
    slopes = (turned.T @ (weights * (targets - mean)))[:, None] * shrinking
    # A row that stands for many events leaves out just one of them.
    one = weights.min()
    leverage = np.minimum(weights, max(one, 1.0))[:, None] * (
        turned**2 @ shrinking + 1 / weights.sum()
    )
    errors = ((targets - mean)[:, None] - turned @ slopes) / (1 - leverage).clip(1e-6)
    best = int(np.argmin(weights @ errors**2))
    chosen = axes @ slopes[:, best]
    return chosen, mean - float(centre @ chosen), targets - errors[:, best]


def _best_other(figures: Vector, rows: Rows) -> Vector:
    """For each arm on offer, the highest figure among the others; its own if it is alone."""
    events, starts = rows.offers[0], first_offers(rows)
    best = np.maximum.reduceat(figures, starts)[events]
    is_best = figures == best
    second = np.maximum.reduceat(np.where(is_best, -np.inf, figures), starts)[events]
    is_alone = is_best & (np.add.reduceat(is_best, starts)[events] == 1)
    return np.where(is_alone & np.isfinite(second), second, best)
