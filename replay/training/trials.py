"""How each learner did on the events that its fit did not see."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from bandits.arrays import Vector
from replay.learn.matrix import Rows
from replay.training import offers
from replay.training.options import Learner
from replay.training.parts import has_users
from replay.training.space import Fit, Space, fitting_weights


class Tastes(NamedTuple):
    """Whether an arm earned more than it usually does where the predictor said that it would."""

    errors: float  # standard errors
    gain: float  # that it expects over the best single arm, in standard deviations of the reward


class Trials:
    """`predictor` is the learner whose predictions make the doubly robust scores."""

    def __init__(
        self, space: Space, judged: list[Rows], fits: dict[Learner, list[Fit]], predictor: Learner
    ) -> None:
        pieces: defaultdict[tuple[str, Learner], list[Vector]] = defaultdict(list)
        for fold, whole in enumerate(judged):
            models = {name: space.frozen(fits[name][fold]) for name in fits}
            for rows in offers.stretches(whole):
                predicted = {name: space.predict(model, rows) for name, model in models.items()}
                choices = {
                    name: space.choices(models[name], rows, own) for name, own in predicted.items()
                }
                rewards, shown = predicted[predictor], offers.is_shown(rows)
                scores = rewards.copy()
                scores[shown] += (rows.rewards - scores[shown]) / rows.propensities.clip(1e-30)
                for name, own in choices.items():
                    pieces["score", name].append(offers.by_event(rows, own * scores))
                    pieces["hope", name].append(offers.by_event(rows, own * rewards))
                    alike = np.minimum(own, choices[predictor])
                    pieces["alike", name].append(offers.by_event(rows, alike))
                beyond = rewards - predicted["single_arm"]
                for_all = offers.by_event(rows, beyond) / rows.pool_sizes
                pieces["said", predictor].append(beyond[shown] - for_all)
                pieces["seen", predictor].append(rows.rewards - for_all)
        self._figures = {key: np.concatenate(each) for key, each in pieces.items()}
        self._counts = np.concatenate([rows.counts for rows in judged])
        self._weights = np.concatenate([rows.weights for rows in judged])
        users = np.concatenate([rows.users for rows in judged])
        named = any(map(has_users, judged))
        self._users = np.unique(users, return_inverse=True)[1] if named else None
        self.tastes = self._tastes(space, judged, predictor)

    def value(self, name: Learner) -> float:
        return self._mean(self._figures["score", name])

    def agreement(self, name: Learner) -> float:
        """The share of events at which it chooses as the predictor does."""
        return self._mean(self._figures["alike", name])

    def lead(self, one: Learner, other: Learner) -> float:
        """How far one is ahead of the other, in standard errors."""
        gap = self.value(one) - self.value(other)
        errors = (self._figures["score", one] - self._figures["score", other] - gap) * self._weights
        return float(gap * (self._weights @ self._counts) / self._noise(errors))

    def _tastes(self, space: Space, judged: list[Rows], predictor: Learner) -> Tastes:
        weights = np.concatenate([fitting_weights(rows) for rows in judged])
        # Each fold has its own idea of an arm's level, so means are taken by arm and fold.
        slots = np.concatenate(
            [space.slots_of(rows) + space.slots * at for at, rows in enumerate(judged)]
        )
        totals = np.bincount(slots, weights)[slots]
        said, seen = (
            each - np.bincount(slots, weights * each)[slots] / totals
            for each in (self._figures["said", predictor], self._figures["seen", predictor])
        )
        terms, squares = weights * said * seen, float(weights @ said**2)
        rewards = np.concatenate([rows.rewards for rows in judged])
        spread = math.sqrt(self._mean((rewards - self._mean(rewards)) ** 2))
        if not (squares and spread):
            return Tastes(0.0, 0.0)
        hoped = self._mean(self._figures["hope", predictor] - self._figures["hope", "single_arm"])
        came_true = min(float(terms.sum()) / squares, 1.0)
        errors = float(terms.sum()) / self._noise(terms / self._counts)
        return Tastes(errors, hoped * came_true / spread)

    def _mean(self, figures: Vector) -> float:
        return float(np.average(figures, weights=self._weights * self._counts))

    def _noise(self, errors: Vector) -> float:
        """The standard error of a sum in which each event of a row has this error."""
        variance = float(errors**2 @ self._counts)
        if self._users is not None:
            by_user = np.bincount(self._users, errors * self._counts)
            variance = max(variance, float(by_user @ by_user))
        return math.sqrt(variance or 1e-300)
