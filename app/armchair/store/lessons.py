"""Outcomes, and the ordered log of lessons that they become.

A lesson is an event with a number. A policy is its snapshot plus the later lessons in order.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import orjson
from sqlalchemy import Connection, bindparam, func, select, text, update

from armchair.errors import Conflict, Gone, NotFound, NotShown, OutOfRange, Refusal
from armchair.store import clock, events, policies, schema
from armchair.store.events import Event
from armchair.store.places import Places
from armchair.store.traffic import Tally
from bandits.features import MAX_MAGNITUDE


class Report(NamedTuple):
    """A client's word on an event: its reward or, with none, that it was shown after all."""

    event_id: str
    reward: float | None
    time: int
    id: str | None = None
    """Tells a retry from a further reward, where rewards are summed."""
    arm: str | None = None
    """Which of a ranking's arms earned it."""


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
    places = event.places
    if report.reward is None:
        if event.active:
            return False
        _check_open(event, places, report.time)
        event.active = True
        return True
    place = _place_of(event, places, report.arm)
    parts = _parts_at(event, place)
    if _is_repeat(places.rewards[place], parts, report.id, report.reward):
        return False
    _check_range(report.reward, bounds, "found")
    _check_open(event, places, report.time)
    if parts is None:
        places.rewards[place] = report.reward
    else:
        places.rewards[place] = _summed([*(value for _, value in parts), report.reward], bounds)
        part = (report.id, report.reward, place) if place else (report.id, report.reward)
        event.parts = orjson.dumps([*orjson.loads(event.parts or b"[]"), part])
    if event.ranking is None:
        event.reward = places.rewards[0]
    else:
        event.reward, event.ranking = places.total, places.to_bytes()
        event.waiting = event.waits or None in places.rewards
    tally.at(event.policy_id, event.time).rewards += 1
    return True


def _place_of(event: Event, places: Places, arm: str | None) -> int:
    if arm is None and len(places.choices) == 1:
        return 0
    shown = event.arm_ids(places)
    if arm in shown:
        return shown.index(arm)
    listed = ", ".join(f'"{each[:60]}"' for each in shown[:10]) + ", …" * (len(shown) > 10)
    if arm is None:
        raise NotShown(f"arm: this event is a ranking, so say which arm earned it: {listed}.")
    raise NotShown(f'arm: "{arm[:60]}" was not shown, so it earned nothing. Shown: {listed}.')


def _parts_at(event: Event, place: int) -> list[tuple[str | None, float]] | None:
    if event.parts is None:
        return None
    return [(key, value) for key, value, *at in orjson.loads(event.parts) if sum(at) == place]


def _check_open(event: Event, places: Places, now: int) -> None:
    # Another replica's clock may have closed it already.
    had_to_wait = event.waits or (event.ranking is not None and None in places.rewards)
    if (had_to_wait and not event.waiting) or now > event.deadline:
        seconds = (event.deadline - event.time) / clock.SECOND
        wait = f"wait of {seconds:g} s" if seconds > 0 else "wait"  # See `restart_waits`.
        raise Gone(
            f"event_id: this event's {wait} has ended, so the reward is not learned. "
            "Report sooner, or use a policy with a longer reward_wait_seconds."
        )


def _is_repeat(
    earlier: float | None,
    parts: list[tuple[str | None, float]] | None,
    report_id: str | None,
    reward: float,
) -> bool:
    whose, advice = "this event's reward", "The first counts."
    if parts is not None:
        earlier = dict(parts).get(report_id) if report_id else None
        whose, advice = "the reward with this id", "Give each reward an id of its own."
    if earlier is not None and earlier != reward:
        raise Conflict(f"reward: {whose} is already {earlier:g}. {advice}")
    return earlier is not None


def _summed(rewards: Sequence[float], bounds: Sequence[float] | None) -> float:
    if len(rewards) > MAX_PARTS:
        raise Conflict(f"reward: an event takes up to {MAX_PARTS} rewards. Add them up first.")
    total = math.fsum(rewards)
    _check_range(total, bounds or (-MAX_MAGNITUDE, MAX_MAGNITUDE), "this event's sum would be")
    return total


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
            "ranking": event.ranking,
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
