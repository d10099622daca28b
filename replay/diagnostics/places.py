"""A log of rankings, place by place: which estimators it supports, and whether they hold."""

import math
from collections.abc import Iterator

import numpy as np

from bandits.arrays import Vector
from bandits.errors import InputError
from replay.diagnostics.assumptions import Assumption, failed
from replay.diagnostics.checks import Checks
from replay.diagnostics.interference import Interference, lots
from replay.estimators.by_place import LISTED
from replay.estimators.intervals import Scale
from replay.estimators.moments import Moments, add_events, table
from replay.events import Events
from replay.logs.unread import Others
from replay.places import as_rows, with_positions

_PLAINLY, _MATERIALLY = 4.5, 0.02
_NEEDS = {
    "iips": ("marginals", "rewards"),
    "rips": ("prefixes", "rewards"),
    "pi": ("marginals",),
    "ips": ("wholes",),
    "snips": ("wholes",),
}
_LACKS = {
    "marginals": "each arm's chance at its place, whatever is above it. This log has only its "
    "chance given the places above",
    "prefixes": "the chance of each ranking down to each place. This log has only each place's "
    "own chance, or lacks the places above some rows. If a column has it, pass --slate and "
    "--prefix-propensity",
    "wholes": "the chance of each whole ranking. This log has only each place's own chance. If a "
    "column has it, pass --prefix-propensity",
    "rewards": "a reward for each place. This log has one for the whole slate",
}


def check_one_place_each(checks: Checks, events: Events, others: Others, first: int) -> None:
    """One row of a slate, drawn at random, is a single choice whose context has its position.

    The rows of one slate are not independent, so the checks may not see more than one.
    """
    places = events.places
    assert places is not None
    rows = places.starts[:-1] + (lots(first, len(events)) * places.sizes).astype(np.int64)
    rows = np.where(np.isnan(places.summed(places.marginals)), places.starts[:-1], rows)
    single = with_positions(as_rows(events, rows), places.positions[rows])
    checks.add(single, None if others is None else others[rows])


class PlaceProfile:
    def __init__(self) -> None:
        self.moments = table(LISTED + 1)  # the log's own, by place
        self.pooled = False
        self.events = self._rows = 0
        self._ends, self.are_clicks = (0.0, 0.0), True
        self._lacks: set[str] = set()
        self._interference = Interference()
        # Weights of the uniform policy, whose mean is at most 1: by the marginals, by those taken
        # as chances given the places above, and by the chances that the prefixes give.
        self._evenness = np.zeros((3, LISTED + 1, 3))

    @property
    def depth(self) -> float:
        return self._rows / self.events if self.events else 1.0

    @property
    def scale(self) -> Scale:
        """Of the rewards of single places."""
        low, high = self._ends[0], self._ends[1] if any(self._ends) else 1.0
        return Scale(low, high, self.are_clicks, Moments.of(self.moments).skew)

    def add(self, events: Events, weights: Vector) -> None:
        places = events.places
        assert places is not None
        listed = np.minimum(places.positions, LISTED)
        add_events(self.moments, listed, weights[places.slates], places.rewards)
        listed = listed.astype(np.intp)  # or each count would convert it
        self.pooled, rewards = places.pooled, places.rewards
        self._ends = (
            float(rewards.min(initial=self._ends[0])),
            float(rewards.max(initial=self._ends[1])),
        )
        self.are_clicks &= bool(np.all((rewards == 0) | (rewards == 1)))
        last = places.starts[1:] - 1
        known = {
            "marginals": places.marginals,
            "prefixes": places.prefixes,
            "wholes": np.where(places.sizes == 1, places.propensities[last], places.prefixes[last]),
        }
        self._lacks.update(name for name, chances in known.items() if np.isnan(chances).any())
        self._lacks.update(["rewards"] * places.pooled)
        sizes = np.diff(events.pool_starts)[places.pools]
        left = np.maximum(sizes - places.positions, 1)
        given = places.prefixes / np.where(places.positions, np.roll(places.prefixes, 1), 1.0)
        ratios = 1 / (places.marginals * sizes), 1 / (places.marginals * left), 1 / (given * sizes)
        for sums, each in zip(self._evenness, ratios, strict=True):
            rows = slice(None) if (is_known := np.isfinite(each)).all() else is_known
            at, each = listed[rows], each[rows]
            for power, terms in enumerate((None, each, each * each)):
                sums[:, power] += np.bincount(at, terms, LISTED + 1)
        self._interference.add(events, self.events)
        self.events, self._rows = self.events + len(events), self._rows + len(places)

    def supported(self, headline: str | None = None) -> list[str]:
        """`pi` is left out where it is plainly biased, unless it is the headline."""
        names = [name for name, needs in _NEEDS.items() if self._lacks.isdisjoint(needs)]
        if headline != "pi" and names[:1] != ["pi"] and self._interference.shares_arms:
            return [name for name in names if name != "pi"]
        return names

    def require(self, estimator: str | None) -> None:
        """Refuse an estimator whose probabilities the log has lacked so far."""
        name = estimator or "iips"
        lacking = [need for need in _NEEDS[name] if need in self._lacks]
        if not lacking:
            return
        others = [each for each, needs in _NEEDS.items() if self._lacks.isdisjoint(needs)]
        if estimator or not others:
            advice = f"Use --estimator {others[0]}." if others else "No other estimator suits it."
            raise InputError(f"--estimator {name} needs {_LACKS[lacking[0]]}. {advice}")

    def assumptions(self, estimator: str) -> Iterator[Assumption]:
        if not self.events:
            return
        yield from self._check_chances(estimator)
        yield self._interference.assumption(estimator, self.pooled, "prefixes" not in self._lacks)

    def _check_chances(self, estimator: str) -> Iterator[Assumption]:
        """The usual checks see the marginals, and allow them 5%. A mix-up of kinds can be less."""
        marginal, conditional, by_prefix = self._evenness[:, :LISTED]
        for place in np.flatnonzero(self.moments[:LISTED, 0]).tolist():
            if estimator in ("iips", "pi"):
                if (
                    _gap(marginal[place]) < 0
                    and marginal[place, 0]
                    and not _gap(conditional[place])
                ):
                    yield failed(
                        "propensities",
                        f"at place {place + 1}, its propensities look like chances given the "
                        "places above, not chances at that place; multiply them down each ranking, "
                        "and pass that as --prefix-propensity with --estimator rips",
                    )
            elif (gap := _gap(by_prefix[place])) > 0:
                yield failed(
                    "propensities",
                    f"at place {place + 1}, the arms are shown {1 + gap:.2f} times as often as the "
                    "propensities say; give each row the chance of its ranking down to that row",
                )


def _gap(sums: Vector) -> float:
    """Mean − 1, or 0 where chance or rounding explains it."""
    count, total, squares = sums.tolist()
    if count < 30:
        return 0.0
    gap, variance = total / count - 1, max(squares / count - (total / count) ** 2, 0.0)
    return gap if abs(gap) > max(_PLAINLY * math.sqrt(variance / count), _MATERIALLY) else 0.0
