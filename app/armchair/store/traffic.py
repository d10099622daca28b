"""Counts for each policy and minute, kept in the transaction that they count."""

import secrets
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, delete, func, select, text

from armchair.store.clock import HOUR, MINUTE
from armchair.store.schema import traffic

# Each process adds to rows of its own, so that replicas do not wait for each other.
_THIS_WRITER = 1 + secrets.randbits(30)
_MERGED = 0
_FIELDS = ("decisions", "rewards", "learned", "reward_sum", "outcomes")
_SUMS = [func.sum(traffic.c[field], type_=traffic.c[field].type) for field in _FIELDS]
# As text, because SQLAlchemy would compile an upsert again for every commit.
_INCREASE = text(
    "INSERT INTO traffic "
    "SELECT id, :start, :writer, :decisions, :rewards, :learned, :reward_sum, :outcomes "
    "FROM policies WHERE id = :policy_id AND name IS NOT NULL "
    "ON CONFLICT (policy_id, start, writer) DO UPDATE SET "
    + ", ".join(f"{field} = traffic.{field} + excluded.{field}" for field in _FIELDS)
)


@dataclass(slots=True)
class Counts:
    decisions: int = 0
    rewards: int = 0
    learned: int = 0
    reward_sum: float = 0.0
    outcomes: int = 0
    """The events in `reward_sum`, learned or not."""

    @property
    def ctr(self) -> float | None:
        return self.reward_sum / self.outcomes if self.outcomes else None

    def add(
        self, decisions: Any, rewards: Any, learned: Any, reward_sum: float, outcomes: Any
    ) -> None:
        self.decisions += int(decisions)  # PostgreSQL sums whole numbers as decimals.
        self.rewards += int(rewards)
        self.learned += int(learned)
        self.reward_sum += reward_sum
        self.outcomes += int(outcomes)


class Tally:
    """What one transaction adds. An outcome counts in the minute of its decision."""

    def __init__(self, step: int = MINUTE) -> None:
        self._step = step
        self._counts: defaultdict[tuple[int, int], Counts] = defaultdict(Counts)

    def at(self, policy_id: int, time: int) -> Counts:
        return self._counts[policy_id, time - time % self._step]

    def save(self, connection: Connection, writer: int = _THIS_WRITER) -> bool:
        """False if a policy has been deleted, so that its counts were left out."""
        rows = [
            {"policy_id": policy_id, "start": start, "writer": writer}
            | {field: getattr(counts, field) for field in _FIELDS}
            for (policy_id, start), counts in sorted(self._counts.items())
        ]
        return not rows or connection.execute(_INCREASE, rows).rowcount == len(rows)


def totals(connection: Connection, policy_ids: Iterable[int]) -> dict[int, Counts]:
    found = {policy_id: Counts() for policy_id in policy_ids}
    query = select(traffic.c.policy_id, *_SUMS).where(traffic.c.policy_id.in_(found))
    for policy_id, *sums in connection.execute(query.group_by(traffic.c.policy_id)):
        found[policy_id].add(*sums)
    return found


def series(connection: Connection, policy_id: int, since: int) -> dict[int, Counts]:
    """Counts by the start of their minute or hour, in order."""
    query = (
        select(traffic.c.start, *_SUMS)
        .where(traffic.c.policy_id == policy_id, traffic.c.start >= since)
        .group_by(traffic.c.start)
        .order_by(traffic.c.start)
    )
    found: defaultdict[int, Counts] = defaultdict(Counts)
    for start, *sums in connection.execute(query):
        found[start].add(*sums)
    return found


def merge_into_hours(connection: Connection, before: int) -> None:
    """Replace the minutes of earlier hours with one row each, so that totals stay quick."""
    old = delete(traffic).where(
        traffic.c.start < before - before % HOUR, traffic.c.writer != _MERGED
    )
    tally = Tally(HOUR)
    for policy_id, start, _, *counts in connection.execute(old.returning(traffic)):
        tally.at(policy_id, start).add(*counts)
    tally.save(connection, _MERGED)
