"""Tunes each learner, and chooses among them, on rows that their fits did not see."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bandits.arrays import Vector
from replay.learn.matrix import Rows
from replay.memory import release_memory
from replay.training import offers
from replay.training.boosted import MOST_OWN_FORESTS, Boosting, Start, from_levels
from replay.training.linear import PENALTIES, Regression, losses
from replay.training.options import Learner
from replay.training.policy_tree import PolicyTree, fit_policy_tree
from replay.training.single_arm import fit_single_arm
from replay.training.space import Fit, Space, fitting_weights
from replay.training.trials import Trials

_TO_PERSONALISE = 2.2  # standard errors: under 5% for any of three learners by chance
_PLAIN_TASTES, _WORTH_IT = 3.0, 0.04  # in the units of `Tastes`
# The lead in value, in standard errors, with which a learner displaces the best predictor.
_TO_OVERRULE, _NOT_BEHIND = 1.5, -1.0
# A tree is easier to read, so the more of its choices are the predictor's, the less lead it needs.
_FOR_THE_TREE = (0.7, 0.9, 0.95), (_TO_OVERRULE, 0.5, _NOT_BEHIND)
_TUNING_ROWS = 100_000  # for the penalty, which hardly depends on their number
_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
_LEAST_LOSS_GAIN = 1.0  # in log-likelihood, for each forest that a blend takes in

Tick = Callable[[float], None]


class Learned(NamedTuple):
    fit: Fit
    tree: PolicyTree | None = None


class Selection:
    """`run` tries the learners on the folds. Afterwards, `fit` fits any of them to other rows."""

    def __init__(self, space: Space, size: int, threads: int) -> None:
        self._space = space
        self._penalties: dict[bool, float] = {}  # by whether the link is logistic
        self.logistic = space.is_share
        kinds = [True, False] if space.slots <= MOST_OWN_FORESTS and space.width > 1 else [True]
        self._forests = [Boosting(space, shared, size, threads) for shared in kinds]
        self._shares: Sequence[float] = ()  # of each forest in the blend; the rest is linear
        self.values: dict[Learner, float] = {}

    def run(self, folds: list[tuple[Rows, Rows]], only: Learner | None, tick: Tick) -> Learner:
        space, judged = self._space, [rows for _, rows in folds]
        fits: dict[Learner, list[Fit]] = {}
        fits["single_arm"] = [fit_single_arm(space, rows) for rows, _ in folds]
        linear = self._tune_linear(folds, fits["single_arm"], tick)
        fits["linear"] = linear[self.logistic]
        tick(0.2)
        release_memory()
        if only in (None, "tree"):
            pairs = zip(folds, fits["linear"], strict=True)
            fits["tree"] = [fit_policy_tree(space, rows, fit).fit for (rows, _), fit in pairs]
        tick(0.3)
        release_memory()
        predictor: Learner = "linear"
        if only in (None, "boosted"):
            blends = self._tune_trees(folds, linear[space.is_share], only is not None, tick)
            if blends:
                fits["boosted"] = blends
                predictor = min(
                    ("linear", "boosted"), key=lambda name: self._error(fits[name], judged)
                )
        tick(0.85)
        self._trials = Trials(space, judged, fits, predictor)
        self.values = {name: self._trials.value(name) for name in fits}
        return only or self._choose(predictor)

    def personalising_pays(self, learner: Learner) -> bool:
        """A value rests on one event in K. All events can show that tastes differ."""
        tastes = self._trials.tastes
        is_plain = tastes.errors > _PLAIN_TASTES and tastes.gain > _WORTH_IT
        return self._trials.lead(learner, "single_arm") > (
            _NOT_BEHIND if is_plain else _TO_PERSONALISE
        )

    def fit(self, learner: Learner, rows: Rows, tick: Tick) -> Learned:
        space = self._space
        single = fit_single_arm(space, rows)
        if learner == "single_arm":
            return Learned(single)
        logistic = space.is_share if learner == "boosted" else self.logistic
        linear = Regression(space, rows, single.levels).fit(self._penalties[logistic], logistic)
        if learner == "linear":
            return Learned(linear)
        if learner == "tree":
            tree = fit_policy_tree(space, rows, linear)
            return Learned(tree.fit, tree)
        trees: list[Fit | None] = []
        for forest, share in zip(self._forests, self._shares, strict=True):
            tick((len(trees) + 0.5) / 3)
            start = Start(rows, self._start(forest, linear))
            trees.append(forest.fit(start) if share else None)
        return Learned(self._blend(linear, trees))

    def _choose(self, predictor: Learner) -> Learner:
        """Values are noisier than errors of prediction, so they must differ clearly to overrule."""
        trials, chosen = self._trials, predictor
        for rival in (each for each in ("linear", "boosted", "tree") if each in self.values):
            needed = _TO_OVERRULE
            if rival == "tree":
                needed = float(np.interp(trials.agreement(rival), *_FOR_THE_TREE))
            if trials.lead(rival, chosen) >= needed:
                chosen = rival
        return chosen if self.personalising_pays(chosen) else "single_arm"

    def _tune_linear(
        self, folds: list[tuple[Rows, Rows]], singles: list[Fit], tick: Tick
    ) -> dict[bool, list[Fit]]:
        """The fits for each link, with the penalty that predicts best."""
        judged = [offers.evenly(rows, _TUNING_ROWS) for _, rows in folds]

        def regressions(most: float) -> list[Regression]:
            return [
                Regression(self._space, offers.evenly(rows, most), single.levels)
                for (rows, _), single in zip(folds, singles, strict=True)
            ]

        few, best = regressions(_TUNING_ROWS), {}
        errors: dict[bool, float] = {}
        for logistic in {self._space.is_share, False}:
            for penalty in PENALTIES:
                fits = [each.fit(penalty, logistic) for each in few]
                error = self._error(fits, judged)
                if logistic in errors and error >= errors[logistic]:
                    break
                best[logistic], errors[logistic], self._penalties[logistic] = fits, error, penalty
                tick(0.05 + 0.05 * logistic)
        self.logistic = min(errors, key=errors.__getitem__)
        if len(folds[0][0]) > _TUNING_ROWS:
            whole = regressions(math.inf)
            for logistic in {self._space.is_share, self.logistic}:
                best[logistic] = [each.fit(self._penalties[logistic], logistic) for each in whole]
        return best

    def _tune_trees(
        self, folds: list[tuple[Rows, Rows]], linear: list[Fit], forced: bool, tick: Tick
    ) -> list[Fit]:
        """The blend of forests and linear terms that predicts best, unless it has no forest."""
        space, judged = self._space, [rows for _, rows in folds]

        def margins(fits: Sequence[Fit]) -> Vector:
            return np.concatenate([space.margins(*pair) for pair in zip(fits, judged, strict=True)])

        base, steps, trees = margins(linear), [], []
        for place, forest in enumerate(self._forests):
            starts = [
                Start(rows, self._start(forest, fit), others)
                for (rows, others), fit in zip(folds, linear, strict=True)
            ]
            trees.append(forest.tune(starts, lambda done: tick(0.3 + 0.25 * (place + done))))  # noqa: B023
            steps.append(margins([start.fit for start in starts]) + margins(trees[-1]) - base)
        rewards = np.concatenate([rows.rewards for rows in judged])
        weights = np.concatenate([fitting_weights(rows) for rows in judged])
        unit = 1.0 if space.is_share else float(np.mean((rewards - base) ** 2)) or 1.0

        def loss(shares: tuple[float, ...]) -> float:
            total = losses(base + np.dot(shares, steps), rewards, space.is_share)[0] @ weights
            return float(total / unit + _LEAST_LOSS_GAIN * np.count_nonzero(shares))

        grid = itertools.product(_SHARES, repeat=len(steps))
        self._shares = min((each for each in grid if forced * 0.1 <= sum(each) <= 1), key=loss)
        if not any(self._shares):
            return []
        return [self._blend(fit, own) for fit, *own in zip(linear, *trees, strict=True)]

    def _start(self, forest: Boosting, linear: Fit) -> Fit:
        return linear if forest.is_shared else from_levels(self._space, linear.levels)

    def _blend(self, linear: Fit, trees: Sequence[Fit | None]) -> Fit:
        apart = sum(self._shares[1:])  # Shared trees start from the linear model, so it stays.
        blend = linear.times(1 - apart).plus(from_levels(self._space, linear.levels).times(apart))
        for fit, share in zip(trees, self._shares, strict=True):
            if fit is not None and share:
                blend = blend.plus(fit.times(share))
        return blend

    def _error(self, fits: Sequence[Fit], judged: Sequence[Rows]) -> float:
        """The squared error of the predicted rewards."""
        total = 0.0
        for fit, rows in zip(fits, judged, strict=True):
            margins = self._space.margins(fit, rows)
            predicted = special.expit(margins) if fit.logistic else margins
            total += float((predicted - rows.rewards) ** 2 @ fitting_weights(rows))
        return total
