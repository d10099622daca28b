"""Whether each arm is shown as often as its chances say, in total and in cells of the log.

Over the events of a cell that show an arm, Σ1/p estimates how many offered it. The gap is judged
as a binomial count's is, by its deviance, which unlike a normal curve holds for rare arms too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from bandits.arrays import Indices, Matrix, Offsets, Vector
from bandits.jit import bare_kernel
from replay.diagnostics.rows import Rows, sums
from replay.diagnostics.slicings import Slicing
from replay.diagnostics.users import stickiness

MATERIALLY = 0.05
_MAX_GROUPS = 32  # within cells, further arms are counted together
_ENOUGH = 5  # showings expected of a cell, for it to count towards a slicing's sum of squares
# With m a row's mass, x its odds and s its spread: Σmx, Σmx², Σmx²s, and Σm where on offer.
_ODDS, _SQUARES, _SPREADS, _OFFERED = range(4)


@dataclass(frozen=True)
class Gap:
    """An arm that is shown too often or too seldom, beyond chance."""

    errors: float  # standard errors; negative for too seldom
    arms: tuple[int, ...]
    ratio: float  # of how often it is shown to how often it should be
    slicing: Slicing | None = None  # None: in the log as a whole
    span: tuple[int, int] = (0, 0)

    @property
    def where(self) -> str:
        return self.slicing.where(*self.span) if self.slicing else "overall"


class Balance:
    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self._groups = min(len(rows.arms), _MAX_GROUPS)
        self._shown = rows.shown % np.int32(self._groups)
        self._everyone = np.arange(len(rows))
        self._largest_odds = float(rows.odds.max())

    def in_total(self, alpha: float, size: float = MATERIALLY) -> list[Gap]:
        rows, spread = self.rows, self._spread
        odds = rows.mass * rows.odds
        parts = [rows.by_arm(each) for each in (odds, odds * rows.odds, odds * rows.odds * spread)]
        table = np.stack([*parts, rows.offered], axis=-1)[None]
        errors, ratios, expected = self._errors(table, np.array([self._mean(spread)]))
        return [
            Gap(errors[0, arm], (arm,), ratios[0, arm])
            for _, arm in _beyond_chance(errors, ratios, expected, alpha, size)
        ]

    def within(self, slicings: Sequence[Slicing], alpha: float, size: float) -> list[Gap]:
        """`alpha` is the chance of any gap at all in a sound log. The gravest comes first."""
        gaps = [gap for each in slicings for gap in self._gaps(each, alpha / len(slicings), size)]
        return sorted(gaps, key=lambda gap: -round(abs(gap.errors), 6))

    def along(self, slicing: Slicing, alpha: float, size: float) -> list[Gap]:
        """One test an arm, for a trend across the cells. Its worst cell stands for it."""
        errors, ratios, _ = self._by_span(slicing)
        cells = errors[: slicing.count]
        places = np.arange(slicing.count) - (slicing.count - 1) / 2
        trends = places @ cells / max(np.linalg.norm(places), 1e-9)
        tests = 1 if self._groups == 2 else self._groups  # Of two arms, one mirrors the other.
        return [
            self._gap(slicing, cell, group, errors, ratios)
            for group in np.flatnonzero(np.abs(trends) > critical(alpha / 2 / tests)).tolist()
            for cell in [int(np.abs(cells[:, group]).argmax())]
            if abs(ratios[cell, group] - 1) > size
        ]

    def _gaps(self, slicing: Slicing, alpha: float, size: float) -> list[Gap]:
        errors, ratios, expected = self._by_span(slicing)
        expected[slicing.count :] = 0  # Runs overlap, so only single cells are summed.
        found = _beyond_chance(errors, ratios, expected, alpha, size)
        return [self._gap(slicing, span, group, errors, ratios) for span, group in found]

    def _gap(self, slicing: Slicing, span: int, group: int, errors: Matrix, ratios: Matrix) -> Gap:
        starts, stops = slicing.spans
        arms = tuple(range(group, len(self.rows.arms), self._groups))
        ratio = ratios[span, group] * self._usual[group]
        return Gap(errors[span, group], arms, ratio, slicing, (int(starts[span]), int(stops[span])))

    def _by_span(self, slicing: Slicing) -> tuple[Matrix, Matrix, Matrix]:
        rows, spread = self.rows, self._spread
        if slicing.is_time and slicing.column is None and rows.times is None:
            spread = self._spread_by_row
        table, masses = (
            np.zeros((slicing.count, self._groups, 4)),
            np.zeros((slicing.count, 3)),
        )
        some = self._everyone if slicing.rows is None else slicing.rows
        per_row = self._shown, rows.pools, rows.mass, rows.odds, spread
        _tally(some, slicing.cells, *per_row, self._offers, table, masses)
        starts, stops = slicing.spans
        table, masses = (_over_spans(each, starts, stops) for each in (table, masses))
        table[..., :_OFFERED] /= self._usual[:, None] ** np.array([1, 2, 2])
        table[:, self._never_shown] = 0.0
        spreads = np.maximum(masses[:, 1] / np.maximum(masses[:, 0], 1e-300), self._mean(spread))
        return self._errors(table, spreads, self._usual)

    def _errors(
        self, table: Matrix, spreads: Vector, usual: Vector | float = 1.0
    ) -> tuple[Matrix, Matrix, Matrix]:
        """By cell and arm: the gap in standard errors, the ratio, and the showings expected."""
        odds, squares, spread, offered = np.moveaxis(table, -1, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            # A shortfall may be a few events with the least propensity, which chance has left out.
            missing = np.maximum(offered - odds, 0)
            unit = (squares + missing * self._largest_odds / usual) / (odds + missing)
            chance = np.minimum(1 / unit, 1 - 1e-9)
            seen = np.minimum(odds / offered * chance, 1.0)
            divergence = _relative(seen, chance) + _relative(1 - seen, 1 - chance)
            trials = offered / np.fmax(spread / squares, spreads[:, None])
            errors = np.sign(odds - offered) * np.sqrt(2 * trials * np.maximum(divergence, 0))
            ratios, expected = odds / offered, trials * chance
        known = offered > 0
        return np.where(known, errors, 0), np.where(known, ratios, 1), np.where(known, expected, 0)

    @cached_property
    def _spread(self) -> Vector:
        """The mass that was drawn along with one event of each row, itself included."""
        # Rows that count events, once thinned, come and go as wholes.
        return self._spread_by_row if self.rows.share < 1 else self._with_users(self.rows.weights)

    @cached_property
    def _spread_by_row(self) -> Vector:
        return self._with_users(self.rows.mass)

    def _with_users(self, own: Vector | None) -> Vector:
        rows = self.rows
        own = np.ones(len(rows)) if own is None else own
        if rows.users is None:
            return own
        users = np.unique(rows.users, return_inverse=True)[1]
        kept = stickiness(rows, users)
        share = min(kept.share, 1.0) if kept.errors > 2 else 0.0
        return own + share * (sums(users, rows.mass)[users] - own)

    def _mean(self, spread: Vector) -> float:
        return float(self.rows.mass @ spread / self._mass)

    @cached_property
    def _mass(self) -> float:
        return float(self.rows.mass.sum())

    @cached_property
    def _ratios(self) -> Vector:
        groups = np.arange(len(self.rows.arms)) % self._groups
        return sums(groups, self.rows.ratios * self.rows.offered) / sums(groups, self.rows.offered)

    @cached_property
    def _usual(self) -> Vector:
        """Cells are held to each arm's overall share, unless propensities say what it should be."""
        rows = self.rows
        is_flat = np.ptp(rows.odds) == 0 and np.abs(self._ratios - 1).max() <= MATERIALLY
        if rows.propensities is None or is_flat:
            return np.where(self._ratios > 0, self._ratios, 1.0)
        return np.ones(self._groups)

    @cached_property
    def _never_shown(self) -> Offsets:
        return np.flatnonzero((self._ratios == 0) & (self.rows.propensities is None))

    @cached_property
    def _offers(self) -> Matrix:
        """How many arms of each group each pool holds."""
        sizes = np.diff(self.rows.pool_starts)
        places = np.repeat(np.arange(len(sizes)) * self._groups, sizes)
        places += self.rows.pool_arms % self._groups
        found = np.bincount(places, minlength=len(sizes) * self._groups)
        return found.reshape(-1, self._groups).astype(np.float64)


def critical(alpha: float) -> float:
    """The z that a normal number exceeds with this chance."""
    return -NormalDist().inv_cdf(alpha)


def _beyond_chance(
    errors: Matrix, ratios: Matrix, expected: Matrix, alpha: float, size: float
) -> list[tuple[int, int]]:
    """The places of the gaps that are significant and matter: the worst of each arm and side.

    Many gaps may each be too small to tell, and still be too many. The worst then stands for all.
    """
    errors = np.where(np.abs(ratios - 1) > size, errors, 0.0).round(6)
    limit = critical(0.4 * alpha / errors.size)
    counted, odds = expected >= _ENOUGH, math.log(10 / alpha)
    # Laurent and Massart's bound on a χ², widened since deviances of small counts run high.
    terms = 0.6 * np.count_nonzero(counted)
    most = terms + 2 * math.sqrt(1.25 * terms * odds) + 2 * odds
    found = []
    for side in (errors, -errors):
        worst = side.max(axis=0)
        arms = np.flatnonzero(worst > limit).tolist()
        if not arms and np.sum(np.maximum(side[counted], 0) ** 2) > most:
            arms = [int(worst.argmax())]
        found += [(int(side[:, arm].argmax()), arm) for arm in arms]
    return found


def _over_spans(cells: Matrix, starts: Offsets, stops: Offsets) -> Matrix:
    """Sums of runs of cells. One huge weight would swamp a running sum."""
    if len(starts) == len(cells):
        return cells
    places = np.arange(len(cells))
    inside = (starts[:, None] <= places) & (places < stops[:, None])
    return np.tensordot(inside.astype(np.float64), cells, 1)


def _relative(seen: Matrix, chance: Matrix) -> Matrix:
    return np.where(seen > 0, seen * np.log(seen / chance), 0.0)


@bare_kernel
def _tally(
    rows: Offsets,
    cells: Indices,
    shown: Indices,
    pools: Indices,
    mass: Vector,
    odds: Vector,
    spread: Vector,
    offers: Matrix,
    table: Matrix,
    masses: Matrix,
) -> None:
    """`masses` gets Σm and Σms. Its third column holds Σm of a long run of rows with one pool,
    whose offers are then added all at once.
    """
    cell_count, groups = table.shape[:2]
    begun = 0
    while begun < len(rows):
        pool, end = pools[rows[begun]], begun + 1
        while end < len(rows) and pools[rows[end]] == pool:
            end += 1
        is_long = end - begun > 2 * cell_count
        for place in range(begun, end):
            row, cell = np.uint64(rows[place]), np.uint32(cells[place])
            arm, square = np.uint32(shown[row]), mass[row] * odds[row] ** 2
            table[cell, arm, _ODDS] += mass[row] * odds[row]
            table[cell, arm, _SQUARES] += square
            table[cell, arm, _SPREADS] += square * spread[row]
            masses[cell, 0] += mass[row]
            masses[cell, 1] += mass[row] * spread[row]
            masses[cell, 2] += mass[row] * is_long
            for group in range(groups * (not is_long)):
                table[cell, group, _OFFERED] += mass[row] * offers[pool, group]
        for each in range(cell_count * is_long):
            for group in range(groups):
                table[each, group, _OFFERED] += masses[each, 2] * offers[pool, group]
            masses[each, 2] = 0.0
        begun = end
