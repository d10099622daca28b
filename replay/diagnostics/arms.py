"""How often each arm was offered and shown."""

from collections.abc import Iterator

import numpy as np

from bandits.arrays import Indices, Matrix, Offsets, Vector
from bandits.jit import bare_kernel
from replay.events import Events
from replay.wording import counted, listed

MAX_ARMS = 100_000
OFFERED, SHOWN = range(2)


class Arms:
    """Numbers the arms. Past `MAX_ARMS`, where ids hardly repeat, it gives up, to stay small."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self.overflowed = False
        self._counts = np.zeros((64, 2))

    @property
    def counts(self) -> Matrix:
        """For each arm: times offered, and times shown."""
        return self._counts[: len(self.numbers)]

    def add(self, events: Events) -> Indices:
        """Count a batch, and give the number of each event's shown arm."""
        if self.overflowed:
            return np.zeros(len(events), np.int32)
        uses = np.bincount(events.pools, events.counts, len(events.pool_starts) - 1).astype(float)
        offers = np.zeros(len(events.item_ids))
        _count_offers(events.pool_starts, events.pool_items, uses, offers)
        offered = offers.nonzero()[0]
        numbers, known = np.zeros(len(offers), np.int32), self.numbers
        numbers[offered] = [
            known.setdefault(events.item_ids[item], len(known)) for item in offered.tolist()
        ]
        self.overflowed = len(known) > MAX_ARMS
        if len(known) > len(self._counts):
            self._counts = np.pad(self._counts, ((0, len(known)), (0, 0)))
        shown: Indices = numbers[events.shown]
        np.add.at(self._counts[:, OFFERED], numbers, offers)
        np.add.at(
            self._counts[:, SHOWN], numbers, np.bincount(events.shown, events.counts, len(numbers))
        )
        return shown

    def warnings(self, events: int) -> Iterator[str]:
        if self.overflowed:
            yield f"The log has over {MAX_ARMS:,} arms, so whether each is shown was not checked."
            return
        offered, shown = self.counts[:, OFFERED], self.counts[:, SHOWN]
        # An arm that was on offer only for a moment is no news.
        missing = (shown == 0) & (offered >= min(10 * offered.sum() / events, events / 2))
        if names := sorted(name for name, arm in self.numbers.items() if missing[arm]):
            quoted = listed([f'"{name:.60}"' for name in names])
            yield (
                f"The log offers but never shows {counted(len(names), 'arm')} ({quoted}). "
                "It cannot say what a policy earns by choosing one."
            )

    def shares(self, weights: Vector, most: int = 20) -> list[dict[str, str | float]]:
        """The arms with the most weight, and the share of it that each has."""
        if self.overflowed:
            return []
        # Arms are numbered as batches happen to list them: sort before adding or cutting.
        pairs = sorted(zip((-weights).tolist(), self.numbers, strict=False))
        total = sum(weight for weight, _ in pairs)
        return [{"arm": arm, "share": weight / total} for weight, arm in pairs[:most] if weight]


@bare_kernel
def _count_offers(pool_starts: Offsets, pool_items: Indices, uses: Vector, offers: Vector) -> None:
    for pool in range(len(uses)):
        for place in range(pool_starts[pool], pool_starts[pool + 1]):
            offers[pool_items[place]] += uses[pool]
