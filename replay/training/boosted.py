"""Boosted trees on the reward: a forest for each arm, or one that all arms share.

An arm's own trees suit arms that have little in common, and start from its mean. Shared trees
also see the arm's level and features, and start from the linear model.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bandits.arrays import Vector
from bandits.models.forest import LEAF, Tree
from replay.learn.boosting import Examples, Objective, Trees, boost, boost_together
from replay.learn.matrix import Rows, side_by_side
from replay.training.space import Fit, Space, fitting_weights

MOST_OWN_FORESTS = 200
_FEWEST_ROWS = 4  # of an arm, for trees of its own
_LARGE = 50_000  # rows. With fewer, threads mostly wait for each other.


class Start(NamedTuple):
    """Rows to fit, the model that the trees add to, and rows that say when to stop."""

    rows: Rows
    fit: Fit
    judged: Rows | None = None


class Boosting:
    """`tune` finds the number of rounds, which `fit` then uses."""

    def __init__(self, space: Space, shared: bool, size: int, threads: int) -> None:
        self._space, self.is_shared, self.rounds = space, shared, 0
        self._objective: Objective = "cross_entropy" if space.is_share else "regression"
        self._settings = {**_settings(shared, size), "threads": threads if size > _LARGE else 1}

    def tune(self, starts: Sequence[Start], tick: Callable[[float], None]) -> list[Fit]:
        """The trees alone, for each start, after the round that is best over all of them."""
        owners: list[tuple[int, int]] = []

        def pairs() -> Iterator[tuple[Examples, Examples]]:
            """One at a time, so that no copy of the features outlives its use."""
            for place, (rows, fit, others) in enumerate(starts):
                assert others is not None
                both = zip(self._examples(rows, fit), self._examples(others, fit), strict=True)
                for (group, taught), (_, judged) in both:
                    if len(taught.targets) >= _FEWEST_ROWS:
                        owners.append((place, group))
                        yield taught, judged

        forests, self.rounds = boost_together(pairs(), self._objective, tick=tick, **self._settings)
        fits = [_empty(start.fit) for start in starts]
        for (place, group), forest in zip(owners, forests, strict=True):
            fits[place].trees[group] = flattened(forest)[: self.rounds]
        return fits

    def fit(self, start: Start) -> Fit:
        fit, settings = _empty(start.fit), {**self._settings, "rounds": self.rounds}
        for group, taught in self._examples(start.rows, start.fit):
            if self.rounds and len(taught.targets) >= _FEWEST_ROWS:
                fit.trees[group] = flattened(boost(taught, None, self._objective, **settings))
        return fit

    def _examples(self, rows: Rows, start: Fit) -> Iterator[tuple[int, Examples]]:
        space, offsets = self._space, self._space.margins(start, rows)
        slots, targets, features = space.slots_of(rows), rows.rewards, rows.context
        if not space.is_share:  # LightGBM holds targets in 32 bits, too few for a large constant
            targets, offsets = targets - offsets, np.zeros(len(rows))
        if self.is_shared:
            features = side_by_side(features, start.levels[slots], rows.item_features[rows.shown])
            yield space.shared, Examples(features, targets, fitting_weights(rows), offsets)
            return
        examples = Examples(features, targets, fitting_weights(rows), offsets)
        for slot in range(space.slots - 1):
            yield slot, examples.take(np.flatnonzero(slots == slot))


def from_levels(space: Space, levels: Vector) -> Fit:
    """Each arm's mean, on the scale that trees add to."""
    constants = special.logit(levels.clip(1e-6, 1 - 1e-6)) if space.is_share else levels
    return Fit(levels, constants[:, None], logistic=space.is_share)


def flattened(forest: Trees) -> list[Tree]:
    """From LightGBM's text, where a child below 0 is a leaf. Column 0 becomes the constant's."""
    trees = []
    for block in forest.to_text().partition("end of trees")[0].split("\nTree=")[1:]:
        fields = dict(line.split("=", 1) for line in block.splitlines() if "=" in line)
        asked, lefts, rights = (
            list(map(int, fields[name].split()))
            for name in ("split_feature", "left_child", "right_child")
        )
        thresholds, leaves = fields["threshold"].split(), fields["leaf_value"].split()
        queue, nodes = [0 if asked else -1], []
        for node in queue:
            if node < 0:
                nodes.append((LEAF, float(leaves[~node]), 0))
            else:
                nodes.append((asked[node] + 1, float(thresholds[node]), len(queue)))
                queue += [lefts[node], rights[node]]
        trees.append(Tree(*map(np.array, zip(*nodes, strict=True))))
    return trees


def _empty(like: Fit) -> Fit:
    return replace(like, own=np.zeros((len(like.own), 1)), products=None, trees={})


def _settings(shared: bool, size: int) -> dict[str, Any]:
    common = {"max_bin": 63, "use_missing": False, "feature_pre_filter": False}
    if size > _LARGE:
        leaves = 31 if shared else 12
        steps = {"learning_rate": 0.2, "rounds": 150, "patience": 6}
        return common | steps | {"num_leaves": leaves, "lambda_l2": 5.0, "min_data_in_leaf": 20}
    if shared:
        steps = {"learning_rate": 0.1, "rounds": 200, "patience": 10}
        return common | steps | {"num_leaves": 16, "lambda_l2": 5.0, "min_data_in_leaf": 10}
    # With few rewards to an arm, random thresholds and columns make a smoother model.
    smooth = {"extra_trees": True, "feature_fraction": 0.5, "min_data_in_bin": 1}
    steps = {"learning_rate": 0.1, "rounds": 400, "patience": 15}
    return common | smooth | steps | {"num_leaves": 16, "lambda_l2": 1.0, "min_data_in_leaf": 2}
