"""A live policy's decisions, as the log that replay reads."""

from collections.abc import Iterator

import orjson

from armchair.store import clock, events
from armchair.store.database import Database
from armchair.store.events import Event

_PAGE = 200


def export(
    database: Database, policy_id: int, since: int | None = None, until: int | None = None
) -> Iterator[bytes]:
    """JSON Lines in order of decision. No transaction stays open while a slow client reads."""
    now = clock.now()
    after, end = (since or 0, ""), now if until is None else min(until, now)
    while True:
        with database.reading() as connection:
            page = events.page(connection, policy_id, after, end, _PAGE)
        if not page:
            return
        after = (page[-1].time, page[-1].event_id)
        yield b"".join(_line(event) for event in page if _belongs(event, now))


def _belongs(event: Event, now: int) -> bool:
    # While events wait, only their clicks are known. So none is exported, clicked or not.
    return event.active and (event.default_reward is None or event.deadline <= now)


def _line(event: Event) -> bytes:
    request = orjson.loads(event.request)
    arm = request["arms"][event.choice]
    record = {
        "event_id": event.event_id,
        "time": clock.to_datetime(event.time),
        "context": request["context"],
        "arms": request["arms"],
        "arm": str(arm["id"] if isinstance(arm, dict) else arm),
        "probability": event.probability,
        "reward": event.outcome,
    }
    return orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE | orjson.OPT_UTC_Z)
