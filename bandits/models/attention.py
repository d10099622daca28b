"""How much notice each place of a ranking gets, learned apart from the arms shown there.

An arm earns, at a place, its reward at the top times the place's *share* (the position-based model
of Richardson, Dominowska and Ragno, 2007). So a policy is taught the reward ÷ the share.

The best arms sit at the top, so the places' own click rates would overstate its pull. Places are
compared only within a *stratum*: the lessons of one arm at about one score.
"""

import math
from typing import NamedTuple

import numpy as np

from bandits.arrays import Matrix, Vector, enlarged
from bandits.draws import below, mix
from bandits.jit import brief_kernel, method

MOST_PLACES = 32  # Any further down share the last one's figures.
_STRATA, _BINS_PER_DOUBLING = 1024, 4
# Before any evidence, place n has a share of 1/n. Too low a share lifts the arms there to the
# top, where the error shows. Too high a one would keep them down, and never be found out.
_STEP_VARIANCE = 0.05  # of the logarithm of the step from one place's share to the next
_LEAST_SHARE = 0.05  # so that no click counts for more than 20
_SOONEST, _LATEST = 32, 4096  # lessons between two fits
_SEEN, _DUE, _FLOOR, _SQUARES = range(4)


class Attention(NamedTuple):
    counts: Matrix  # by stratum and place
    sums: Matrix  # of the rewards, likewise
    shares: Vector  # by place; the top's is 1
    figures: Vector  # lessons, those at the next fit, the least reward or 0, and Σr²

    @classmethod
    def create(cls) -> "Attention":
        empty = np.zeros((_STRATA, 0))
        return cls(empty, empty, np.zeros(0), np.array([0.0, _SOONEST, 0.0, 0.0]))

    def widened(self, places: int) -> "Attention":
        known, places = len(self.shares), min(places, MOST_PLACES)
        if places <= known:
            return self
        shares = 1 / np.arange(1, places + 1)
        if known:
            shares = np.append(self.shares, shares[known:] * self.shares[-1] / shares[known - 1])
        tables = (enlarged(each, _STRATA, places) for each in (self.counts, self.sums))
        return Attention(next(tables), next(tables), shares.clip(_LEAST_SHARE), self.figures)

    @method
    def is_due(self) -> bool:
        return bool(self.figures[_SEEN] >= self.figures[_DUE])

    @method
    def as_at_top(self, key: int, score: float, position: int, reward: float) -> float:
        """Take in a lesson, and give the reward to teach. Only what is above the floor scales."""
        level = math.floor(_BINS_PER_DOUBLING * math.log2(abs(score) + 1e-300))
        stratum, place = below(mix(key, level), _STRATA), min(position, len(self.shares) - 1)
        self.counts[stratum, place] += 1.0
        self.sums[stratum, place] += reward
        self.figures[_SEEN] += 1.0
        self.figures[_SQUARES] += reward * reward
        floor = self.figures[_FLOOR] = min(self.figures[_FLOOR], reward)
        return float(reward + (reward - floor) * (1.0 / self.shares[place] - 1.0))

    def fit(self) -> None:
        """Newton's method on the likelihood of where each stratum's rewards fell."""
        seen, _, floor, squares = self.figures.tolist()
        self.figures[_DUE] = seen + min(max(seen // 16, _SOONEST), _LATEST)
        mean = float(self.sums.sum()) / seen
        variance, above = squares / seen - mean * mean, self.sums - floor * self.counts
        used = above.sum(axis=1) > 0
        if len(self.shares) < 2 or variance <= 0 or mean <= floor or not used.any():
            return
        # Rewards of any size are made to count as clicks with the same noise would.
        clicks = above[used] * (mean - floor) / max(variance, 1e-6 * (mean - floor) ** 2)
        counts, totals = self.counts[used], clicks.sum(axis=1, keepdims=True)
        logs, usual = np.log(self.shares), -np.log(np.arange(1, len(self.shares) + 1))
        steps = np.diff(np.eye(len(logs)), axis=0)
        prior = steps.T @ steps / _STEP_VARIANCE
        for _ in range(3):
            spread = counts * np.exp(logs)
            spread /= spread.sum(axis=1, keepdims=True)
            expected = totals * spread
            slope = (clicks - expected).sum(axis=0) - prior @ (logs - usual)
            bend = np.diag(expected.sum(axis=0)) - expected.T @ spread + prior
            logs[1:] += np.linalg.lstsq(bend[1:, 1:], slope[1:], rcond=None)[0].clip(-0.5, 0.5)
        self.shares[:] = np.exp(logs).clip(_LEAST_SHARE, 1 / _LEAST_SHARE)

    def check_against(self, template: "Attention") -> None:
        in_range = (self.shares >= _LEAST_SHARE).all() and (self.counts >= 0).all()
        counted = self.figures[_DUE] > 0 and (self.counts[self.sums != 0] > 0).all()
        if not (in_range and counted):
            raise ValueError("its figures for the places of a ranking are out of range")


@brief_kernel
def as_at_top(attention: Attention, key: int, score: float, position: int, reward: float) -> float:
    return attention.as_at_top(key, score, position, reward)
