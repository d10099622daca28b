"""A policy that a person can read: one shallow tree, fitted to doubly robust scores."""

from typing import NamedTuple

import numpy as np

from bandits.arrays import Offsets
from bandits.models.forest import LEAF, Tree
from replay.learn.matrix import Rows
from replay.training import offers
from replay.training.rules import Grower, Node
from replay.training.space import Fit, Space

_MOST_ARMS = 40
_MOST_CELLS, _MOST_SCORES = 100_000_000, 4_000_000  # events × arms, with and without features


class PolicyTree(NamedTuple):
    fit: Fit
    root: Node
    slots: Offsets  # of the arms that the nodes' means are for


def fit_policy_tree(space: Space, rows: Rows, rewards: Fit) -> PolicyTree:
    """`rewards` is a model of them, which takes noise out of the scores."""
    levels = rewards.levels
    slots = np.sort(np.argsort(-levels[:-1], kind="stable")[:_MOST_ARMS])
    column_of = np.full(space.slots, -1)
    column_of[slots] = np.arange(len(slots))
    columns = column_of[space.item_slots]
    scores_each = max(len(slots), rows.pool_sizes.mean())
    rows = offers.evenly(rows, min(_MOST_CELLS / space.width, _MOST_SCORES) / scores_each)

    predicted = space.predict(space.frozen(rewards), rows)
    shown = offers.is_shown(rows)
    corrections = (rows.rewards - predicted[shown]) / np.maximum(rows.propensities, 1e-6)
    usual = offers.by_event(rows, predicted) / rows.pool_sizes
    predicted[shown] += corrections
    weights = rows.weights * rows.counts
    scores = offers.as_table(rows, predicted, columns, len(slots), usual)
    scores *= (weights / weights.mean())[:, None]
    noise = (corrections * rows.weights / weights.mean()) ** 2 * rows.counts / len(slots)
    root = Grower(rows.context, scores, noise * (columns[rows.shown] >= 0)).grow()

    # Any other arm is as good as the average of these in each leaf, or worse if its level is.
    own = np.minimum(levels - levels[slots].mean(), 0.0) * (column_of < 0)
    own[-1] = 0.0
    nodes, lefts = [root], []
    for node in nodes:
        lefts.append(len(nodes))
        nodes += node.children

    def tree(leaves: list[float]) -> list[Tree]:
        asked = np.array([node.column + 1 if node.children else LEAF for node in nodes])
        values = np.where(asked == LEAF, leaves, [node.threshold for node in nodes])
        return [Tree(asked, values, np.array(lefts))]

    trees = {
        int(slot): tree([node.means[column] - node.means.mean() for node in nodes])
        for column, slot in enumerate(slots)
    }
    trees[space.shared] = tree([node.means.mean() for node in nodes])
    return PolicyTree(Fit(levels, own[:, None], trees=trees), root, slots)
