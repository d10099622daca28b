"""The columns and slots that all of one log's models share, and a model in those terms."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from bandits.arrays import Indices, Matrix, Offsets, Vector
from bandits.batch import Batch, Sparse
from bandits.features import key_of
from bandits.jit import bare_kernel
from bandits.models.forest import Forest, Tree
from bandits.models.frozen import Frozen, Terms
from replay.learn.matrix import Features, Layout, Rows
from replay.training import offers

_MOST_WEIGHTS = 2_000_000  # arms times features; rarer arms have no terms of their own
_CELLS_AT_ONCE = 1 << 20
_HEAVIEST = 100.0


@dataclass(frozen=True)
class Fit:
    """A model that may be scaled and added to others. `Terms` says what the fields mean."""

    levels: Vector
    own: Matrix
    products: Matrix | None = None
    trees: dict[int, list[Tree]] = field(default_factory=dict)  # by group of the `Forest`
    logistic: bool = False

    def times(self, factor: float) -> "Fit":
        def scaled(tree: Tree) -> Tree:
            return tree._replace(values=tree.values * np.where(tree.columns < 0, factor, 1.0))

        return replace(
            self,
            own=factor * self.own,
            products=None if self.products is None else factor * self.products,
            trees={group: list(map(scaled, trees)) for group, trees in self.trees.items()},
        )

    def plus(self, other: "Fit") -> "Fit":
        """Both must come from the same rows, and at most one may have products."""
        narrow, wide = sorted((self.own, other.own), key=lambda own: own.shape[1])
        own = wide.copy()
        own[:, : narrow.shape[1]] += narrow
        groups = sorted({*self.trees, *other.trees})
        return replace(
            self,
            own=own,
            products=other.products if self.products is None else self.products,
            trees={g: [*self.trees.get(g, ()), *other.trees.get(g, ())] for g in groups},
        )


class Space:
    """Made from the contexts and arms of all rows. Of their rewards, it knows only the range."""

    def __init__(self, layout: Layout, rows: Rows) -> None:
        self.layout = layout
        self.width = len(layout.features) + 1  # with the constant
        shown = np.bincount(rows.arms, rows.counts, len(layout.arms))
        commonest = np.argsort(-shown, kind="stable")[
            : _MOST_WEIGHTS // (self.width + len(layout.arm_features))
        ]
        kept = np.sort(commonest[shown[commonest] > 0])
        self.arms = [layout.arms[arm] for arm in kept]
        self.slots = len(kept) + 1  # the last is for any other arm
        self.shared = self.slots  # the group of trees that all arms share
        slot_of = np.full(len(layout.arms), len(kept))
        slot_of[kept] = np.arange(len(kept))
        self.item_slots: Offsets = slot_of[rows.item_arms]
        self.is_share = bool(rows.rewards.min() >= 0 and rows.rewards.max() <= 1)
        self.lows, self.highs = (
            np.concatenate([[1.0], _ends(rows.context, end), [0.0], _ends(rows.item_features, end)])
            for end in ("min", "max")
        )
        self._usual_features = self._constant_features(rows)
        names = [*layout.features, *layout.arm_features]
        self._feature_keys = np.array([key_of(name) for name in names], np.int64)
        self._item_keys = np.array([key_of(arm) for arm in layout.arms], np.int64)[rows.item_arms]

    def slots_of(self, rows: Rows) -> Offsets:
        """The slot of the arm that each event showed."""
        return self.item_slots[rows.shown]

    def _constant_features(self, rows: Rows) -> Matrix:
        """Each arm's features, if they never changed, for when it is offered with none. Else 0."""
        features, slots = rows.item_features, self.item_slots
        one_item = np.zeros(self.slots, np.int64)
        one_item[slots] = np.arange(len(slots))
        differences = np.asarray(abs(features - features[one_item[slots]]).sum(axis=1)).ravel()
        constant = np.bincount(slots, differences, self.slots) == 0
        constant[-1] = False
        usual = dense(features[one_item]) * constant[:, None]
        return np.asarray(usual.clip(self.lows[self.width + 1 :], self.highs[self.width + 1 :]))

    def frozen(self, fit: Fit) -> Frozen:
        terms = Terms(
            self.lows,
            self.highs,
            np.column_stack([fit.levels, self._usual_features]),
            fit.own,
            np.zeros((0, self.width)) if fit.products is None else fit.products,
            np.array([fit.logistic], np.float64),
        )
        forest = Forest.of([fit.trees.get(group, ()) for group in range(self.slots + 1)])
        return Frozen.of(self.arms, self.layout.features, self.layout.arm_features, terms, forest)

    def predict(self, model: Frozen, rows: Rows) -> Vector:
        """For every arm on offer, event after event, by the very code that serves the model."""
        items = _sparse(rows.item_features, len(self.layout.features))
        out, done = np.empty(rows.pool_sizes.sum()), 0
        step = max(_CELLS_AT_ONCE // self.width, 1)
        for part in (slice(start, start + step) for start in range(0, len(rows), step)):
            batch = Batch(
                self._feature_keys,
                _sparse(rows.context[part], 0),
                self._item_keys,
                items,
                rows.pool_starts,
                rows.pool_items,
                rows.pools[part],
                rows.shown[part],
                rows.rewards[part],
            )
            done = _predict(model, batch, out, done)
        return out

    def choices(self, model: Frozen, rows: Rows, predicted: Vector) -> Vector:
        """Each offer's chance under the model, given what `predict` gave."""
        return offers.greedy(rows, predicted)

    def margins(self, fit: Fit, rows: Rows) -> Vector:
        """The sum of the model's terms, for the arm that each event showed."""
        items: Indices = np.arange(len(self.item_slots), dtype=np.int32)
        starts = np.arange(len(items) + 1)
        alone = replace(rows, pool_starts=starts, pool_items=items, pools=rows.shown)
        return self.predict(self.frozen(replace(fit, logistic=False)), alone)


def fitting_weights(rows: Rows) -> Vector:
    """What each row counts for in a fit: its inverse propensity, over the mean for its arm.

    That undoes whatever swayed the logger, and adds no noise where it only favoured some arms.
    They are scaled so that a weight of 1 tells as much as one plain event, as penalties suppose.
    """
    stood_for, odds, arms = rows.weights * rows.counts, 1 / rows.propensities.clip(1e-30), rows.arms
    usual = np.bincount(arms, stood_for * odds)[arms] / np.bincount(arms, stood_for)[arms]
    weights = rows.weights * np.minimum(odds / usual, _HEAVIEST)
    spread = rows.counts * (rows.rewards - np.average(rows.rewards, weights=stood_for)) ** 2
    spread = spread if spread.any() else rows.counts
    return np.asarray(rows.counts * weights * (weights @ spread) / (weights**2 @ spread))


def dense(features: Features) -> Matrix:
    return np.asarray(features.toarray() if sparse.issparse(features) else features)


def _ends(features: Features, end: str) -> Vector:
    if not features.shape[1]:
        return np.zeros(0)
    return dense(getattr(features, end)(axis=0)).ravel()


def _sparse(features: Any, first: int) -> Sparse:
    if not sparse.issparse(features):
        filled = features != 0
        starts = np.concatenate([[0], np.cumsum(filled.sum(axis=1))])
        columns = np.arange(first, first + features.shape[1], dtype=np.int32)
        return Sparse(starts, np.broadcast_to(columns, filled.shape)[filled], features[filled])
    columns = (features.indices + first).astype(np.int32)
    return Sparse(features.indptr.astype(np.int64), columns, features.data)


@bare_kernel
def _predict(model: Frozen, batch: Batch, out: Vector, done: int) -> int:
    for event in range(len(batch.pools)):
        model.focus(batch, event)
        pool = batch.pools[event]
        for place in range(batch.pool_starts[pool], batch.pool_starts[pool + 1]):
            out[done] = model.expect(batch, event, batch.pool_items[place])
            done += 1
    return done
