"""Turns a model's scores on the held-out events into figures and sentences."""

from collections.abc import Iterator

import numpy as np

from bandits.arrays import Vector
from bandits.models.frozen import Frozen
from replay.estimators.base import Estimate
from replay.estimators.comparison import Comparison
from replay.estimators.intervals import Z95, Interval
from replay.learn.matrix import Rows
from replay.training.explanation import ArmSummary
from replay.training.options import LEARNERS, Learner
from replay.training.result import Json, Outcome
from replay.training.scoring import Scorer, after_refit, compare
from replay.training.space import Space
from replay.wording import COST, figure, span

_MOST_ARMS = 50
_FEW_MATCHES = 30


class Appraisal:
    """`scored` and `single` were fitted without the held-out rows. `shipped` may have seen them.

    Rewards are minus the costs where `is_cost`; all that this gives out is in the log's own terms.
    """

    def __init__(
        self,
        space: Space,
        rows: Rows,
        held_out: Rows,
        scored: Frozen,
        single: Frozen | None,
        shipped: Frozen,
        is_cost: bool,
    ) -> None:
        self._space, self._rows, self._sign = space, rows, -1.0 if is_cost else 1.0
        clicks = np.isin(rows.rewards, (0, 1)).all()
        self.metric = COST if is_cost else "CTR" if clicks else "mean reward"
        scorer = self._scorer = Scorer(space, held_out, rows.rewards)
        self._ratios = scorer.ratios(scored)
        estimate = self._scored = scorer.estimate(self._ratios)
        if estimate and shipped is not scored:
            estimate = after_refit(space, held_out, estimate, scored, shipped)
        self._estimate = estimate
        best_arm = None if single is None else scorer.estimate(scorer.ratios(single))
        self.versus_log = compare(estimate, scorer.own) if estimate else None
        self.versus_best_arm = compare(estimate, best_arm) if estimate and best_arm else None

    @property
    def value(self) -> float | None:
        return self._value(self._estimate)

    @property
    def ci95(self) -> list[float]:
        bounds = self._estimate.interval.bounds() if self._estimate else self._scorer.scale[:2]
        return self._span(bounds)

    @property
    def log_value(self) -> float:
        return self.shown(self._scorer.own.interval.value)

    @property
    def unseen(self) -> float:
        """The share of the model's choices that the log plainly never made."""
        interval = self._scored and self._scored.interval
        return interval.unseen if isinstance(interval, Interval) else 0.0

    @property
    def falls_short(self) -> bool:
        """Whether the model is matched less than it should be, by a lower standard of proof."""
        rows = self._scorer.rows
        weights = self._ratios * rows.weights
        return bool((rows.weights - weights) @ rows.counts > 2 * (weights**2 @ rows.counts) ** 0.5)

    def shown(self, reward: float) -> float:
        return float(self._sign * reward + 0.0)

    def to_dict(self, test: Comparison | None, trusted: bool) -> Json | None:
        return test and {
            "difference": self.shown(test.difference),
            "ci95": self._span(test.bounds()),
            "significant": trusted and test.sign(Z95) != 0,
        }

    def verdict(self, model: Learner, favourite: str, doubt: str | None) -> tuple[Outcome, str]:
        if doubt:
            return "unanswerable", (
                f"The log cannot answer: {doubt}. The model was trained all the same, but neither "
                "its choices nor its estimate can be trusted."
            )
        if self.versus_log is None:
            return "unanswerable", (
                "The log cannot answer: no held-out event showed the arm that the model would have "
                "chosen. Log more events, with every arm given a chance."
            )
        beside = {1: "better than", 0: "which cannot be told from", -1: "worse than"}
        worth = (
            f"{self.metric} {figure(self.value, self.metric)} ({span(self.ci95, self.metric)}), "
            f"{beside[self.versus_log.sign()]} the log's own {figure(self.log_value, self.metric)}"
        )
        if model == "single_arm":
            return "single_arm", (
                "Personalising does not beat the best single arm, so the model shows "
                f'"{favourite:.80}" to everyone: {worth}.'
            )
        sign = self.versus_best_arm.sign() if self.versus_best_arm else 0
        ending = {
            1: "It beats the best single arm.",
            0: "The held-out events do not confirm a gain over the best single arm.",
            -1: "On the held-out events, the best single arm does better.",
        }[sign]
        return (
            "gain" if sign > 0 else "unconfirmed",
            f"Trained {LEARNERS[model]}: {worth}. {ending}",
        )

    def warnings(self) -> Iterator[str]:
        if self.unseen:
            yield (
                f"For about {self.unseen:.0%} of events, the model chooses an arm that the log "
                "gave no chance there. The value leaves those out, and the interval allows for any "
                "reward in them. Explore more."
            )
        if self._scored and self._estimate:
            scored, shipped = (np.ptp(e.interval.bounds()) for e in (self._scored, self._estimate))
            if shipped > 2 * scored:
                yield (
                    "Learning from the held-out events changed the model a good deal, so go by the "
                    "interval and not by the value. --no-refit writes the model as it was scored."
                )
        if self._scored and self._scored.ess < _FEW_MATCHES:
            yield (
                f"The estimate rests on about {self._scored.ess:.0f} held-out events that showed "
                "the model's choice, so it says little. Log more."
            )

    def arms(self, shares: Vector) -> list[ArmSummary]:
        rows, names, held_out = self._rows, self._space.layout.arms, self._scorer.rows
        for_all = _means(rows, 1 / rows.propensities.clip(1e-30), len(names))
        chosen = _means(held_out, self._ratios, len(names))
        order = np.lexsort((-np.nan_to_num(for_all, nan=-np.inf), -shares))[:_MOST_ARMS]
        return [
            ArmSummary(
                arm=names[arm],
                share=shares[arm],
                reward=self._known(chosen[arm]) if shares[arm] else None,
                reward_for_all=self._known(for_all[arm]),
            )
            for arm in order
        ]

    def _known(self, reward: float) -> float | None:
        return None if np.isnan(reward) else self.shown(reward)

    def _value(self, estimate: Estimate | None) -> float | None:
        return None if estimate is None else self.shown(estimate.interval.value)

    def _span(self, bounds: tuple[float, float]) -> list[float]:
        return sorted(map(self.shown, bounds))


def _means(rows: Rows, ratios: Vector, arms: int) -> Vector:
    """Each arm's weighted mean reward, or NaN."""
    weights = ratios * rows.weights * rows.counts
    totals = np.bincount(rows.arms, weights, arms)
    return np.bincount(rows.arms, weights * rows.rewards, arms) / np.where(totals, totals, np.nan)
