"""Erasing an event or a user, from the log and from the jobs that read it."""

import contextlib
import functools

from sqlalchemy import Connection

from armchair.errors import NotFound
from armchair.service.gateway import Gateway
from armchair.service.logs import POLICY_PREFIX
from armchair.service.registry import Registry
from armchair.service.shapes import FILE_OPTIONS
from armchair.store import events, jobs, policies
from armchair.store.events import Key
from armchair.store.names import check_id

_ROWS_AT_ONCE = 500
_WITHDRAWN = "Events of its log were erased, so its result and models were deleted. Run it again."


class Erasure:
    """Erasing what is not there succeeds, so that a retry is safe."""

    def __init__(self, store: Gateway, registry: Registry) -> None:
        self._store = store
        self._registry = registry

    async def event(self, event_id: str) -> None:
        await self._erase("event_id", check_id(event_id, "event_id"))

    async def user(self, user: str) -> None:
        """Every event that was sent with this `user`, in every policy."""
        await self._erase("user_id", check_id(user, "user"))

    async def _erase(self, key: Key, value: str) -> None:
        while True:
            while await self._store.free(_erase_some, key, value):
                pass
            learners = await self._store.read(events.learners, key, value)
            if not learners:
                return
            # A restart would need these lessons, and replicas must agree. So snapshots come first.
            await self._registry.refresh()
            for name, live in self._registry.by_name.items():
                if live.record.id in learners:
                    with contextlib.suppress(NotFound):
                        await self._snapshot(name)

    async def _snapshot(self, name: str) -> None:
        snapshot = await (await self._registry.caught_up(name)).snapshot()
        advance = functools.partial(policies.advance_snapshot, new=snapshot)
        await self._store.write_model(len(snapshot.model), advance, urgent=True)


def _erase_some(connection: Connection, key: Key, value: str) -> int:
    erased = events.erase(connection, key, value, _ROWS_AT_ONCE)
    if not erased:
        return 0
    policy_ids = {policy_id for policy_id, _ in erased}
    logs = {POLICY_PREFIX + r.name for r in policies.every(connection) if r.id in policy_ids}
    for job in jobs.active_since(connection, min(time for _, time in erased)):
        if logs & {*job.request["logs"], *map(job.request.get, FILE_OPTIONS)}:
            jobs.withdraw(connection, job.id, _WITHDRAWN)
    return len(erased)
