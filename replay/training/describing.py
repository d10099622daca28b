"""Works out a model's rules, features and shares from its scores for some events."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from bandits.arrays import Flags, Offsets, Vector
from replay.learn.matrix import Features, Layout, Rows
from replay.training import offers
from replay.training.explanation import Feature, Rule
from replay.training.rules import Condition, Grower, Node
from replay.training.space import dense

_EVENTS, _OFFERS, _CELLS = 10_000, 100_000, 5_000_000
_SHUFFLED_EVENTS, _SHUFFLED_OFFERS, _MOST_SHUFFLED = 400, 5_000, 24
_MOST_ARMS, _MOST_FEATURES = 40, 10
_LEAST_GAIN = 0.04  # of a split, as a share of all that the model gains on its best single arm
_LEAST_IMPORTANCE = 0.01


class Description:
    """`score` gives a figure for every offer. `tree` is the model itself, with its arms, if any."""

    def __init__(
        self,
        layout: Layout,
        rows: Rows,
        score: Callable[[Rows], Vector],
        tree: tuple[Node, Sequence[str]] | None = None,
    ) -> None:
        most = min(_EVENTS, _OFFERS / rows.pool_sizes.mean(), _CELLS / (len(layout.features) + 1))
        rows = offers.evenly(rows, most)
        self._layout, self._rows, self._score = layout, rows, score
        self._weights = rows.weights * rows.counts / (rows.weights @ rows.counts)
        scores, (events, items) = score(rows), rows.offers
        self._offer_arms = rows.item_arms[items]
        self._chances = offers.greedy(rows, scores) * self._weights[events]
        self.shares = np.bincount(self._offer_arms, self._chances, len(layout.arms)).astype(float)

        arms = np.argsort(-self.shares, kind="stable")[:_MOST_ARMS]
        column_of = np.full(len(layout.arms), -1)
        column_of[arms] = np.arange(len(arms))
        usual = offers.by_event(rows, scores) / rows.pool_sizes
        table = offers.as_table(rows, scores, column_of[rows.item_arms], len(arms), usual)
        table = (table - table.max(axis=1, keepdims=True)) * self._weights[:, None]
        least = -_LEAST_GAIN * table.sum(axis=0).max()
        self._grower = Grower(rows.context, table, np.zeros(len(rows)), least)
        root, names = tree or (self._grower.grow(), [layout.arms[arm] for arm in arms])
        self._leaves = [(path, names[column]) for path, column in root.leaves()]

    def rules(self) -> list[Rule]:
        """They do not overlap. The leaves of the commonest arm make the last one."""
        masks = [self._meeting(path) for path, _ in self._leaves]
        reach: defaultdict[str, float] = defaultdict(float)
        for mask, (_, arm) in zip(masks, self._leaves, strict=True):
            reach[arm] += 1 + self._weights[mask].sum() / 2  # most leaves, then most events
        default, rules = max(reach, key=reach.__getitem__), []
        rest = np.ones(len(self._rows), np.bool_)
        for mask, (path, arm) in zip(masks, self._leaves, strict=True):
            if arm != default:
                rules.append(self._rule(list(dict.fromkeys(self._worded(path))), arm, mask))
                rest &= ~mask
        return [*sorted(rules, key=lambda rule: -rule.share), self._rule([], default, rest)]

    def features(self) -> list[Feature]:
        """By how much worse, in the model's own eyes, it chooses once a feature is shuffled."""
        most = min(_SHUFFLED_EVENTS, _SHUFFLED_OFFERS / self._rows.pool_sizes.mean())
        rows, random = offers.evenly(self._rows, most), np.random.default_rng(0)
        scores = self._score(rows)
        best = offers.greedy(rows, scores)
        asked = [each.column for path, _ in self._leaves for each in path]
        lost: dict[str, float] = {}
        for field, names, likeliest in (
            ("context", self._layout.features, [*asked, *self._grower.telling()]),
            ("item_features", self._layout.arm_features, range(len(self._layout.arm_features))),
        ):
            groups = [name.partition("=")[0] for name in names]
            for group in list(dict.fromkeys(groups[each] for each in likeliest))[:_MOST_SHUFFLED]:
                inside = np.array([each == group for each in groups])
                shuffled = replace(rows, **{field: _shuffled(getattr(rows, field), inside, random)})
                name = group if field == "context" else f"{group} (of the arm)"
                change = best - offers.greedy(rows, self._score(shuffled))
                lost[name] = max(float(change @ scores), 0.0)
        total = sum(lost.values())
        return [
            Feature(name=name, importance=lost[name] / total)
            for name in sorted(lost, key=lambda name: -lost[name])[:_MOST_FEATURES]
            if lost[name] > _LEAST_IMPORTANCE * total
        ]

    def _rule(self, when: list[str], arm: str, mask: Flags) -> Rule:
        share = self._weights[mask].sum()
        given = mask[self._rows.offers[0]] & (self._offer_arms == self._layout.arms.index(arm))
        agreement = self._chances[given].sum() / share if share else 1.0
        return Rule(when=when, arm=arm, share=share, agreement=agreement)

    def _column(self, column: int) -> Vector:
        return dense(self._rows.context[:, [column]]).ravel()

    def _meeting(self, path: Sequence[Condition]) -> Flags:
        mask = np.ones(len(self._rows), np.bool_)
        for column, threshold, above in path:
            mask &= (self._column(column) > threshold) == above
        return mask

    def _worded(self, path: Sequence[Condition]) -> Iterator[str]:
        names, inside = self._layout.features, self._meeting(path)
        # A later condition on the same side of a feature is the tighter one.
        tightest = {(each.column, each.above): each.threshold for each in path}
        for (column, above), threshold in tightest.items():
            group, equals, value = names[column].partition("=")
            if not np.isin(self._column(column), (0, 1)).all():
                yield f"{names[column]} {'>' if above else '<='} {threshold:.12g}"
            elif not equals:
                yield f"{group} = {int(above)}"
            elif above:
                yield f"{group} = {value}"
            else:
                yield self._value_left(group, inside) or f"{group} is not {value}"

    def _value_left(self, group: str, inside: Flags) -> str | None:
        """Where ruling values out leaves only one, it is plainer to name that."""
        for column, name in enumerate(self._layout.features):
            if name.startswith(f"{group}=") and inside.any() and self._column(column)[inside].all():
                return name.replace("=", " = ", 1)
        return None


def _shuffled(features: Features, inside: Flags, random: np.random.Generator) -> Features:
    order: Offsets = random.permutation(features.shape[0])
    if not sparse.issparse(features):
        return np.where(inside, features[order], features)
    return features[order] @ sparse.diags(inside * 1.0) + features @ sparse.diags(~inside * 1.0)
