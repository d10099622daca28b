"""A live policy's decisions, as the log that replay reads."""

from collections.abc import Iterator
from typing import Any

import orjson

from armchair.errors import Gone
from armchair.store import clock, events, policies
from armchair.store.database import Database
from armchair.store.events import Event

_PAGE = 200
_NEGLIGIBLE = 0.02  # So few outcomes, for each click, can move a CTR by that share of itself.


def export(
    database: Database, policy_id: int, since: int | None = None, until: int | None = None
) -> Iterator[bytes]:
    """JSON Lines in order of decision. No transaction stays open while a slow client reads.

    A log's format is told from its first lines, so one ranking makes a ranking of every event.
    """
    now = clock.now()
    with database.reading() as connection:
        newest = events.newest(connection, policy_id)
        name = next((r.name for r in policies.every(connection) if r.id == policy_id), "")
        ranked = events.any_ranking(connection, policy_id)
    end = newest.time + 1 if newest else 0  # Not the present: the clock may have been set back.
    after, end = (since or 0, ""), end if until is None else min(until, end)
    while True:
        with database.reading() as connection:
            page = events.page(connection, policy_id, after, end, _PAGE)
            if not policies.is_live(connection, policy_id):
                raise Gone("name: the policy was deleted while its log was being read.")
        if not page:
            return
        after = (page[-1].time, page[-1].event_id)
        yield b"".join(_line(event, name, ranked) for event in page if _belongs(event, now, ranked))


def settled_until(database: Database, policy_id: int) -> tuple[int, str | None]:
    """Up to when a replay may read the log, and a warning if that leaves out events.

    Clicks and their absence seldom take equally long to be reported. So the outcomes that have
    arrived are no fair sample of a stretch in which others are still on their way.
    """
    with database.reading() as connection:
        newest = events.newest(connection, policy_id)
        pending = events.pending(connection, policy_id, clock.now())
    if pending.earliest is None or pending.events <= _NEGLIGIBLE * pending.clicks:
        return newest.time + 1 if newest else 0, None
    return pending.earliest, (
        f"Events from {clock.to_datetime(pending.earliest):%Y-%m-%d %H:%M:%S} UTC on are left "
        f"out, since the outcomes of {pending.events:,} of them may still come. Run this again "
        "when their wait for a reward has ended."
    )


def _belongs(event: Event, now: int, ranked: bool) -> bool:
    if event.ranking and not ranked:  # The policy's first, stored since the export began.
        return False
    # While events wait, only their clicks are known. So none is exported, clicked or not.
    return event.active and not (event.waits and event.waiting and event.deadline > now)


def _line(event: Event, name: str, ranked: bool) -> bytes:
    request = orjson.loads(event.request)
    record = {
        "event_id": event.event_id,
        "time": clock.to_datetime(event.time),
        "context": request["context"],
        "arms": request["arms"],
    }
    if ranked:
        record["ranking"] = _ranking(event, request)
    else:
        arm = events.arm_id(request["arms"][event.choice])
        record |= {"arm": arm, "probability": event.probability, "reward": event.outcome}
    if event.version is not None:
        record |= {"policy": event.challenger or name, "version": event.version}
    if event.user_id is not None:
        record["user"] = event.user_id
    return orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE | orjson.OPT_UTC_Z)


def _ranking(event: Event, request: dict[str, Any]) -> list[dict[str, Any]]:
    places = event.places
    ranking = [
        {
            "arm": events.arm_id(request["arms"][choice]),
            "probability": places.probabilities and places.probabilities[place],
            "prefix_probability": places.prefix_probabilities[place],
            "reward": outcome,
        }
        for place, (choice, outcome) in enumerate(zip(places.choices, places.outcomes, strict=True))
    ]
    for entry, excluded in zip(ranking, request.get("excluded") or (), strict=False):
        if excluded:
            entry["excluded"] = excluded
    return ranking
