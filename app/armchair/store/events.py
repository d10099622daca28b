"""Decisions: storing them, and reading them back."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Any, Literal, NamedTuple

import orjson
from sqlalchemy import Connection, Select, bindparam, delete, func, literal, select, tuple_, update

from armchair.store.places import Places
from armchair.store.schema import events, policies, snapshots
from armchair.store.traffic import Tally


@dataclass(slots=True)
class Event:
    """A row of the table, with its columns in order.

    For a ranking, `choice` and `probability` are the top place's, and the rewards are totals.
    """

    event_id: str
    policy_id: int
    time: int
    deadline: int
    choice: int
    probability: float
    runtime_ms: float
    default_reward: float | None
    waiting: bool
    active: bool
    reward: float | None
    lesson: int | None
    request: bytes
    """JSON: the `context` and `arms` as they were sent, and for a ranking its `Layout`."""
    numbers: bytes
    """Little-endian doubles: each arm's score and then, if asked for, each arm's probability."""
    learner_id: int
    """The policy that chose, and that learns from it: `policy_id`, or its challenger."""
    version: int | None
    """Of the policy that chose. An event from format 1 has none."""
    challenger: str | None
    """The challenger's name, if that chose."""
    user_id: str | None
    trial_id: int | None
    """The trial that has yet to count it."""
    parts: bytes | None
    """If its rewards are summed, JSON: the id, the value and any place but 0 of each."""
    ranking: bytes | None
    """Its `Places`, if it is a ranking."""

    @property
    def places(self) -> Places:
        if self.ranking is not None:
            return Places.from_bytes(self.ranking)
        chance = [self.probability]
        return Places([self.choice], chance, chance, [self.reward], self.default_reward)

    def arm_ids(self, places: Places) -> list[str]:
        arms = orjson.loads(self.request)["arms"]
        return [arm_id(arms[choice]) for choice in places.choices]

    @property
    def outcome(self) -> float | None:
        return self.default_reward if self.reward is None else self.reward

    @property
    def waits(self) -> bool:
        """Whether it is learned when its wait ends, and not when its reward arrives."""
        return self.default_reward is not None or self.parts is not None


Key = Literal["event_id", "user_id"]

_NEEDED_BY_A_RESTART = (
    select(snapshots.c.lesson)
    .where(snapshots.c.policy_id == events.c.learner_id, snapshots.c.lesson < events.c.lesson)
    .exists()
)
_COLUMNS = [field.name for field in fields(Event)]
_values = attrgetter(*_COLUMNS)

_BY_ID = (
    select(events)
    .join(policies, policies.c.id == events.c.policy_id)
    .where(events.c.event_id.in_(bindparam("ids", expanding=True)), policies.c.name.is_not(None))
    .order_by(events.c.event_id)
)
_LOCKED_BY_ID = _BY_ID.with_for_update(of=events)


def add(connection: Connection, new: Sequence[Event], tally: Tally) -> list[Event]:
    """Store new events. For each, return itself, or the earlier event that has its id."""
    if not new:
        return []
    first = {event.event_id: event for event in reversed(new)}
    taken = _insert(connection, list(first.values()))
    earlier: dict[str, Event] = {}
    while taken:
        earlier |= find(connection, taken)
        taken = _take_over(connection, [first[key] for key in taken if key not in earlier])
    for event in first.values():
        if event.event_id not in earlier:
            tally.at(event.policy_id, event.time).decisions += 1
    stored = first | earlier
    return [stored[event.event_id] for event in new]


def _insert(connection: Connection, new: list[Event]) -> list[str]:
    """Return the ids that were taken."""
    # One statement for all rows, with no work per value in Python: this is the hot path.
    statement = _insert_statement(connection.dialect.name, len(new))
    values = tuple(itertools.chain.from_iterable(map(_values, new)))
    if connection.dialect.name == "sqlite":
        # RETURNING would hand over the GIL once for each row.
        count = connection.exec_driver_sql(statement, values).rowcount
        if count == len(new):
            return []
        latest = "SELECT event_id FROM events ORDER BY rowid DESC LIMIT ?"
        added = set(connection.exec_driver_sql(latest, (count,)).scalars())
    else:
        added = set(connection.exec_driver_sql(f"{statement} RETURNING event_id", values).scalars())
    return [event.event_id for event in new if event.event_id not in added]


@functools.cache
def _insert_statement(dialect: str, count: int) -> str:
    row = ",".join(["?" if dialect == "sqlite" else "%s"] * len(_COLUMNS))
    rows = ",".join([f"({row})"] * count)
    return f"INSERT INTO events ({','.join(_COLUMNS)}) VALUES {rows} ON CONFLICT DO NOTHING"


def _take_over(connection: Connection, new: list[Event]) -> list[str]:
    """Store events whose ids a deleted policy left behind."""
    if not new:
        return []
    live = select(policies.c.id).where(policies.c.name.is_not(None))
    ids = [event.event_id for event in new]
    left = events.c.event_id.in_(ids), events.c.policy_id.not_in(live)
    connection.execute(delete(events).where(*left, ~_NEEDED_BY_A_RESTART))
    # The rest are lessons of its challenger. They move to ids that no client can send.
    aside = literal(f"\t{new[0].time}\t") + events.c.event_id
    connection.execute(update(events).where(*left).values(event_id=aside))
    return _insert(connection, new)


def find(connection: Connection, ids: Sequence[str], lock: bool = False) -> dict[str, Event]:
    """The events of live policies that have these ids."""
    rows = connection.execute(_LOCKED_BY_ID if lock else _BY_ID, {"ids": ids}).all()
    return {row[0]: Event(*row) for row in rows}


def page(
    connection: Connection, policy_id: int, after: tuple[int, str], until: int, count: int
) -> list[Event]:
    """A policy's next events in order of time and id."""
    query = (
        select(events)
        .where(events.c.policy_id == policy_id, events.c.time >= after[0], events.c.time < until)
        .where(tuple_(events.c.time, events.c.event_id) > after)
        .order_by(events.c.time, events.c.event_id)
        .limit(count)
    )
    return [Event(*row) for row in connection.execute(query).all()]


def newest(connection: Connection, policy_id: int) -> Event | None:
    query = select(events).where(events.c.policy_id == policy_id).order_by(events.c.time.desc())
    row = connection.execute(query.limit(1)).first()
    return Event(*row) if row else None


def any_ranking(connection: Connection, policy_id: int) -> bool:
    query = select(1).where(events.c.policy_id == policy_id, events.c.ranking.is_not(None))
    return connection.scalar(query.limit(1)) is not None


def latest_rankings(connection: Connection, policy_id: int, count: int) -> list[Places]:
    """The rankings that have had a reward, among a policy's latest events."""
    query = select(events.c.ranking, events.c.reward).where(events.c.policy_id == policy_id)
    rows = connection.execute(query.order_by(events.c.time.desc()).limit(count)).all()
    return [Places.from_bytes(ranked) for ranked, reward in rows if ranked and reward is not None]


class Pending(NamedTuple):
    """A policy's events that have no default reward, and whose outcome may still come."""

    events: int
    earliest: int | None
    clicks: int
    """For comparison, how many of all its events have a reward that is not 0."""


def pending(connection: Connection, policy_id: int, now: int) -> Pending:
    on_arrival = events.c.default_reward.is_(None) & events.c.parts.is_(None)
    unknown = events.c.reward.is_(None) | events.c.waiting  # A ranking waits for its last place.
    is_open = events.c.active & on_arrival & unknown & (events.c.deadline > now)
    query = select(
        func.count().filter(is_open),
        func.min(events.c.time).filter(is_open),
        func.count().filter(events.c.reward != 0),
    )
    return Pending(*connection.execute(query.where(events.c.policy_id == policy_id)).one())


def latest(
    connection: Connection, policy_id: int, before: int, count: int
) -> list[tuple[float, bool]]:
    """For a policy's latest active events: the runtime, and whether a reward came."""
    query = (
        select(events.c.runtime_ms, events.c.reward, events.c.active)
        .where(events.c.policy_id == policy_id, events.c.time <= before)
        .order_by(events.c.time.desc())
        .limit(count)
    )
    rows = connection.execute(query).all()
    return [(runtime, reward is not None) for runtime, reward, active in rows if active]


def latest_arms(
    connection: Connection, policy_id: int, count: int, max_bytes: int
) -> list[tuple[str, float | None]]:
    """For each arm that a policy's latest active events showed: its outcome, if that is final."""
    its = _latest_within(connection, policy_id, count, max_bytes)
    shown: list[tuple[str, float | None]] = []
    for row in connection.execute(its.add_columns(*events.c)).all():
        if (event := Event(*row)).active:
            places = event.places
            outcomes = [None] * len(places.choices) if event.waiting else places.outcomes
            shown += zip(event.arm_ids(places), outcomes, strict=True)
    return shown


def latest_contexts(
    connection: Connection, policy_id: int, count: int, max_bytes: int
) -> list[Any]:
    query = _latest_within(connection, policy_id, count, max_bytes).add_columns(events.c.request)
    return [orjson.loads(request)["context"] for request in connection.scalars(query).all()]


def _latest_within(
    connection: Connection, policy_id: int, count: int, max_bytes: int
) -> Select[Any]:
    """A query, with no columns yet, for as many of the latest events as fit in these bytes."""
    its = select().where(events.c.policy_id == policy_id).order_by(events.c.time.desc())
    sizes = connection.scalars(its.add_columns(func.length(events.c.request)).limit(count)).all()
    return its.limit(sum(total <= max_bytes for total in itertools.accumulate(sizes)))


def arm_id(arm: object) -> str:
    """The id of an arm as it was sent."""
    return str(arm["id"] if isinstance(arm, dict) else arm)


def erase(connection: Connection, key: Key, value: str, count: int) -> list[tuple[int, int]]:
    """Delete some matching events that no restart needs. Return each one's policy and time."""
    some = select(events.c.event_id).where(events.c[key] == value, ~_NEEDED_BY_A_RESTART)
    # Once locked, an event cannot become a lesson.
    ids = connection.scalars(some.limit(count).with_for_update(of=events)).all()
    erased = delete(events).where(events.c.event_id.in_(ids), ~_NEEDED_BY_A_RESTART)
    rows = connection.execute(erased.returning(events.c.policy_id, events.c.time))
    return [(policy_id, time) for policy_id, time in rows]


def learners(connection: Connection, key: Key, value: str) -> set[int]:
    return set(connection.scalars(select(events.c.learner_id).where(events.c[key] == value)))


def purge(connection: Connection, policy_id: int, count: int) -> int:
    """Delete some of a deleted policy's events, and say how many."""
    some = (
        select(events.c.event_id)
        .where(events.c.policy_id == policy_id, ~_NEEDED_BY_A_RESTART)
        .where(~events.c.waiting | (events.c.learner_id == policy_id))  # It may teach a challenger.
        .limit(count)
    )
    return connection.execute(delete(events).where(events.c.event_id.in_(some))).rowcount


def expire(connection: Connection, policy_id: int, count: int, before: int, now: int) -> int:
    """Delete some old events that can take no reward, and that no restart needs."""
    some = (
        select(events.c.event_id)
        .where(events.c.policy_id == policy_id, events.c.time < before)
        .where(events.c.deadline < now, ~events.c.waiting)
        .where(~_NEEDED_BY_A_RESTART)
        .limit(count)
    )
    return connection.execute(delete(events).where(events.c.event_id.in_(some))).rowcount
