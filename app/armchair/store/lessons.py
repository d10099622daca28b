"""Outcomes, and the ordered log of lessons that they become.

A lesson is an event with a number. A policy is its snapshot plus the later lessons in order.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, func, select, text, update

from armchair.errors import Conflict, Gone, NotFound, Refusal
from armchair.store import clock, events, policies, schema
from armchair.store.events import Event
from armchair.store.traffic import Tally


class Report(NamedTuple):
    """A client's word on an event: its reward or, with none, that it was shown after all."""

    event_id: str
    reward: float | None
    time: int


_CLOCKS_MAY_DIFFER = 2 * clock.SECOND

_table = schema.events
_UPDATE = update(_table).where(_table.c.event_id == bindparam("key"))
# The condition is spelled as in the partial index, or SQLite would not use that.
_DUE = (
    select(_table)
    .where(text("waiting"), _table.c.deadline <= bindparam("now"))
    .order_by(_table.c.deadline)
    .limit(bindparam("count"))
)
_DUE_AND_FREE = _DUE.with_for_update(skip_locked=True)
_AFTER = (
    select(_table)
    .where(_table.c.policy_id == bindparam("policy"), _table.c.lesson > bindparam("after"))
    .order_by(_table.c.lesson)
    .limit(bindparam("count"))
)


def record(
    connection: Connection, reports: Sequence[Report], tally: Tally
) -> list[Event | Refusal]:
    """Apply reports in order. For each, return its event as it now stands, or why not."""
    if not reports:
        return []
    found = events.find(connection, [report.event_id for report in reports], lock=True)
    changed: dict[str, Event] = {}
    answers: list[Event | Refusal] = []
    for report in reports:
        try:
            event = found.get(report.event_id)
            if event is None:
                raise NotFound(f'event_id: there is no event "{report.event_id}".')
            if _apply(report, event, tally):
                changed[event.event_id] = event
            answers.append(event)
        except Refusal as refusal:
            answers.append(refusal)
    _save(connection, changed.values(), tally)
    return answers


def _apply(report: Report, event: Event, tally: Tally) -> bool:
    """Say whether the report changed the event."""
    if event.active if report.reward is None else event.reward == report.reward:
        return False
    if report.reward is not None and event.reward is not None:
        raise Conflict(
            f"reward: this event's reward is already {event.reward:g}. The first counts."
        )
    closed = event.default_reward is not None and not event.waiting
    if closed or report.time > event.deadline:
        seconds = (event.deadline - event.time) / clock.SECOND
        wait = f"wait of {seconds:g} s" if seconds > 0 else "wait"  # See `restart_waits`.
        raise Gone(
            f"event_id: this event's {wait} has ended, so the reward is not learned. "
            "Report sooner, or use a policy with a longer reward_wait_seconds."
        )
    if report.reward is None:
        event.active = True
    else:
        event.reward = report.reward
        tally.at(event.policy_id, event.time).rewards += 1
    return True


def any_due(connection: Connection, now: int) -> bool:
    return connection.execute(_DUE, {"now": now, "count": 1}).first() is not None


def close_due(connection: Connection, now: int, count: int) -> list[Event]:
    """Close events whose wait has ended. Each is closed by the one replica that locks it."""
    rows = connection.execute(_DUE_AND_FREE, {"now": now, "count": count}).all()
    due = [Event(*row) for row in rows]
    for event in due:
        event.waiting = False
    tally = Tally()
    _save(connection, due, tally)
    tally.save(connection)
    return due


def stranded(connection: Connection, policy_id: int, now: int, count: int) -> list[str]:
    """The ids of waiting events whose time is more than their wait ahead: the clock went back."""
    wait = _table.c.deadline - _table.c.time
    query = (
        select(_table.c.event_id)
        .where(_table.c.policy_id == policy_id, _table.c.time > now + _CLOCKS_MAY_DIFFER)
        .where(_table.c.waiting, wait >= 0, _table.c.time - wait > now)
    )
    return list(connection.scalars(query.limit(count)))


def restart_waits(connection: Connection, ids: Sequence[str], now: int) -> None:
    """Let stranded events wait from now. Their deadline is then before their time, which stays."""
    wait = _table.c.deadline - _table.c.time
    some = update(_table).where(_table.c.event_id.in_(ids), wait >= 0)
    connection.execute(some.values(deadline=wait + now))


def _save(connection: Connection, changed: Iterable[Event], tally: Tally) -> None:
    """Write changed events, and number those that are now ready to be learned."""
    changed = list(changed)
    ready: defaultdict[int, list[Event]] = defaultdict(list)
    for event in changed:
        if event.active and not event.waiting and (outcome := event.outcome) is not None:
            ready[event.policy_id].append(event)
            tally.at(event.policy_id, event.time).add(0, 0, 1, outcome)
    for policy_id, lessons in sorted(ready.items()):
        first = policies.reserve_lessons(connection, policy_id, len(lessons))
        for number, event in enumerate(lessons, first):
            event.lesson = number
    rows = [
        {
            "key": event.event_id,
            "waiting": event.waiting,
            "active": event.active,
            "reward": event.reward,
            "lesson": event.lesson,
        }
        for event in changed
    ]
    if rows:
        connection.execute(_UPDATE, rows)


def after(connection: Connection, policy_id: int, lesson: int, count: int) -> list[Event]:
    rows = connection.execute(_AFTER, {"policy": policy_id, "after": lesson, "count": count}).all()
    return [Event(*row) for row in rows]


def latest_outcomes(
    connection: Connection, policy_id: int, count: int, up_to: int | None = None
) -> list[tuple[int, float]]:
    """The time and the outcome of a policy's latest lessons, the last first."""
    outcome = func.coalesce(_table.c.reward, _table.c.default_reward)
    taught = _table.c.lesson.is_not(None) if up_to is None else _table.c.lesson <= up_to
    query = select(_table.c.time, outcome).where(_table.c.policy_id == policy_id, taught)
    rows = connection.execute(query.order_by(_table.c.lesson.desc()).limit(count))
    return [(time, outcome) for time, outcome in rows]
