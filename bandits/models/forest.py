"""Regression trees in flat arrays, so that serving them needs no library."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bandits.arrays import Indices, Vector
from bandits.jit import method

LEAF = -1


class Forest(NamedTuple):
    """Trees in numbered groups. A tree's nodes are together, each before its children."""

    starts: Indices  # group g is the trees `starts[g]:starts[g + 1]`
    roots: Indices  # the first node of each tree
    columns: Indices  # by node: the column that it asks about, or `LEAF`
    values: Vector  # its threshold, or a leaf's value
    lefts: Indices  # where a value up to the threshold goes; a higher one goes to the next node

    @classmethod
    def of(cls, groups: Sequence[Sequence["Tree"]]) -> "Forest":
        trees = [tree for group in groups for tree in group]
        roots = np.cumsum([0, *(len(tree.columns) for tree in trees)])[:-1]
        lefts = [tree.lefts + root for tree, root in zip(trees, roots, strict=True)]
        return cls(
            np.cumsum([0, *map(len, groups)]).astype(np.int32),
            roots.astype(np.int32),
            np.concatenate([[], *(tree.columns for tree in trees)]).astype(np.int32),
            np.concatenate([[], *(tree.values for tree in trees)]),
            np.concatenate([[], *lefts]).astype(np.int32),
        )

    @method
    def total(self, group: int, x: Vector) -> float:
        """The sum of the leaves that x reaches in a group's trees."""
        total = 0.0
        for tree in range(self.starts[group], self.starts[group + 1]):
            node = np.uint32(self.roots[tree])
            while self.columns[node] >= 0:
                is_higher = x[np.uint32(self.columns[node])] > self.values[node]
                node = np.uint32(self.lefts[node] + is_higher)
            total += self.values[node]
        return total

    def check(self, groups: int, width: int) -> None:
        """Raise ValueError unless every path stays in its own tree, and ends."""
        nodes, starts = len(self.columns), self.starts.astype(np.int64)
        sizes = np.append(self.roots[1:], nodes)[: len(self.roots)].astype(np.int64) - self.roots
        if (
            (len(self.values), len(self.lefts), len(starts)) != (nodes, nodes, groups + 1)
            or (starts[0], starts[-1]) != (0, len(self.roots))
            or (np.diff(starts) < 0).any()
            or (sizes < 1).any()
            or sizes.sum() != nodes
        ):
            raise ValueError("its trees are out of order")
        ends = np.repeat(self.roots + sizes, sizes)
        leads_on = (self.lefts > np.arange(nodes)) & (self.lefts < ends - 1)
        asks = (self.columns >= 0) & (self.columns < width) & leads_on
        if not (asks | (self.columns == LEAF)).all():
            raise ValueError("a tree leads outside itself")


class Tree(NamedTuple):
    """One tree, laid out as in `Forest`, with its root at 0."""

    columns: Indices
    values: Vector
    lefts: Indices
