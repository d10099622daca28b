"""Outcomes, and the ordered log of lessons that they become.

A lesson is an event with a number. A policy is its snapshot plus the later lessons in order.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import orjson
from sqlalchemy import Connection, bindparam, func, select, text, update

from armchair.errors import Conflict, Gone, NotFound, OutOfRange, Refusal
from armchair.store import clock, events, policies, schema
from armchair.store.events import Event
from armchair.store.traffic import Tally
from bandits.features import MAX_MAGNITUDE


class Report(NamedTuple):
    """A client's word on an event: its reward or, with none, that it was shown after all."""

    event_id: str
    reward: float | None
    time: int
    id: str | None = None
    """Tells a retry from a further reward, where rewards are summed."""


MAX_PARTS = 100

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
    .where(_table.c.learner_id == bindparam("policy"), _table.c.lesson > bindparam("after"))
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
    servings = policies.servings(connection, {event.policy_id for event in found.values()})
    changed: dict[str, Event] = {}
    answers: list[Event | Refusal] = []
    for report in reports:
        try:
            event = found.get(report.event_id)
            if event is None:
                raise NotFound(f'event_id: there is no event "{report.event_id}".')
            if _apply(report, event, servings[event.policy_id].get("reward_range"), tally):
                changed[event.event_id] = event
            answers.append(event)
        except Refusal as refusal:
            answers.append(refusal)
    _save(connection, changed.values(), tally)
    return answers


def _apply(report: Report, event: Event, bounds: Sequence[float] | None, tally: Tally) -> bool:
    """Say whether the report changed the event."""
    if event.active if report.reward is None else _is_repeat(event, report.id, report.reward):
        return False
    if report.reward is not None:
        _check_range(report.reward, bounds, "found")
    if (event.waits and not event.waiting) or report.time > event.deadline:
        seconds = (event.deadline - event.time) / clock.SECOND
        wait = f"wait of {seconds:g} s" if seconds > 0 else "wait"  # See `restart_waits`.
        raise Gone(
            f"event_id: this event's {wait} has ended, so the reward is not learned. "
            "Report sooner, or use a policy with a longer reward_wait_seconds."
        )
    if report.reward is None:
        event.active = True
    else:
        _add_reward(event, report.id, report.reward, bounds)
        tally.at(event.policy_id, event.time).rewards += 1
    return True


def _is_repeat(event: Event, report_id: str | None, reward: float) -> bool:
    if event.parts is None:
        earlier, whose, advice = event.reward, "this event's reward", "The first counts."
    else:
        earlier = dict(orjson.loads(event.parts)).get(report_id) if report_id else None
        whose, advice = "the reward with this id", "Give each reward an id of its own."
    if earlier is not None and earlier != reward:
        raise Conflict(f"reward: {whose} is already {earlier:g}. {advice}")
    return earlier is not None


def _add_reward(
    event: Event, report_id: str | None, reward: float, bounds: Sequence[float] | None
) -> None:
    if event.parts is None:
        event.reward = reward
        return
    parts = [*orjson.loads(event.parts), (report_id, reward)]
    if len(parts) > MAX_PARTS:
        raise Conflict(f"reward: an event takes up to {MAX_PARTS} rewards. Add them up first.")
    total = math.fsum(value for _, value in parts)
    _check_range(total, bounds or (-MAX_MAGNITUDE, MAX_MAGNITUDE), "this event's sum would be")
    event.reward, event.parts = total, orjson.dumps(parts)


def _check_range(value: float, bounds: Sequence[float] | None, found: str) -> None:
    if bounds and not bounds[0] <= value <= bounds[1]:
        raise OutOfRange(
            f"reward: expected {bounds[0]:g} to {bounds[1]:g}, but {found} {value:g}. "
            "Check the client, or widen the policy's reward_range."
        )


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
            ready[event.learner_id].append(event)
            tally.at(event.policy_id, event.time).add(0, 0, 0, outcome, 1)
    for policy_id, lessons in sorted(ready.items()):
        for event in policies.number_lessons(connection, policy_id, lessons):
            tally.at(policy_id, event.time).learned += 1
    rows = [
        {
            "key": event.event_id,
            "waiting": event.waiting,
            "active": event.active,
            "reward": event.reward,
            "lesson": event.lesson,
            "parts": event.parts,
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
    query = select(_table.c.time, outcome).where(_table.c.learner_id == policy_id, taught)
    rows = connection.execute(query.order_by(_table.c.lesson.desc()).limit(count))
    return [(time, outcome) for time, outcome in rows]
