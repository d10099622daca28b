"""Group commit: all that arrives during one transaction goes into the next."""

import asyncio
import functools
from collections.abc import Sequence

from sqlalchemy import Connection

from armchair.errors import NotFound, Refusal, Unavailable
from armchair.service.gateway import Gateway
from armchair.store import events, lessons, policies
from armchair.store.events import Event
from armchair.store.lessons import Report
from armchair.store.traffic import Tally

_GROUP = 128
_QUIET_TURNS = 2  # One to read a request, and one to handle it.


class Writer:
    def __init__(self, store: Gateway) -> None:
        self._store = store
        self._events: list[tuple[Event, asyncio.Future[Event]]] = []
        self._reports: list[tuple[Report, asyncio.Future[Event]]] = []
        self._arrived = asyncio.Event()

    def add(self, event: Event) -> asyncio.Future[Event]:
        """Resolves, once durable, to this event or the earlier one that has its id."""
        self._events.append((event, future := self._promise()))
        return future

    def report(self, report: Report) -> asyncio.Future[Event]:
        """Resolves, once durable, to the event as the report left it."""
        self._reports.append((report, future := self._promise()))
        return future

    async def run(self) -> None:
        while True:
            await self._arrived.wait()
            self._arrived.clear()
            while self._events or self._reports:
                await self._gather()
                await self._commit_group()

    def _promise(self) -> asyncio.Future[Event]:
        self._arrived.set()
        return asyncio.get_running_loop().create_future()

    async def _gather(self) -> None:
        """Let requests that are already here join the group: a commit costs as much as several.

        This waits for no timer. It ends once the loop goes round without adding any.
        """
        size = quiet = 0
        while quiet < _QUIET_TURNS and size < _GROUP:
            await asyncio.sleep(0)
            before, size = size, len(self._events) + len(self._reports)
            quiet = quiet + 1 if size == before else 0

    async def _commit_group(self) -> None:
        new, self._events = self._events[:_GROUP], self._events[_GROUP:]
        reports, self._reports = self._reports[:_GROUP], self._reports[_GROUP:]
        futures = [future for _, future in (*new, *reports)]
        answers: Sequence[Event | Exception]
        writes: list[Event | Report] = [event for event, _ in new]
        writes += [report for report, _ in reports]
        try:
            answers = await self._commit_or_split(writes)
        except Unavailable as error:
            # Those that queued meanwhile have waited long enough.
            futures += [future for _, future in (*self._events, *self._reports)]
            self._events, self._reports = [], []
            answers = [error] * len(futures)
        for future, answer in zip(futures, answers, strict=True):
            if future.cancelled():
                continue
            if isinstance(answer, Event):
                future.set_result(answer)
            else:
                future.set_exception(answer)

    async def _commit_or_split(self, writes: Sequence[Event | Report]) -> list[Event | Exception]:
        """If the database works but a group fails, halve it until the write at fault is alone."""
        try:
            return [*await self._store.write_first(functools.partial(_commit, writes))]
        except Unavailable:
            raise
        except Exception as error:
            if len(writes) == 1:
                return [error]
        half = len(writes) // 2
        return await self._commit_or_split(writes[:half]) + await self._commit_or_split(
            writes[half:]
        )


def _commit(writes: Sequence[Event | Report], connection: Connection) -> list[Event | Refusal]:
    """Events come before reports, in `writes` and in the answers."""
    new = [write for write in writes if isinstance(write, Event)]
    reports = [write for write in writes if isinstance(write, Report)]
    tally = Tally()
    stored: list[Event | Refusal] = [*events.add(connection, new, tally)]
    outcomes = lessons.record(connection, reports, tally)
    if not tally.save(connection):
        # This replica had not yet heard of a deletion. Those decisions will be purged.
        live = {record.id for record in policies.every(connection)}
        for place, event in enumerate(new):
            if event.policy_id not in live:
                stored[place] = NotFound("name: the policy has been deleted.")
    return stored + outcomes
