"""Snapshots, retention and clearing up. Any number of replicas may do these at once."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable

from armchair.config import Config
from armchair.errors import Unavailable
from armchair.service import statistics
from armchair.service.gateway import Gateway
from armchair.service.live import LivePolicy
from armchair.service.registry import Registry
from armchair.store import clock, events, files, policies, traffic

_SNAPSHOT_LESSONS = 2000
_SNAPSHOT_BYTES_PER_LESSON = 5000
_SNAPSHOT_SECONDS = 600
_ROWS_AT_ONCE = 500
_CHUNKS_AT_ONCE = 8

logger = logging.getLogger("armchair")


class Housekeeper:
    def __init__(self, config: Config, store: Gateway, registry: Registry) -> None:
        self._retention = config.retention_days and int(config.retention_days * clock.DAY)
        self._store = store
        self._registry = registry
        self._next_slow_round = 0.0
        self._warned: set[int] = set()

    async def take_snapshots(self) -> None:
        """Bound what a restart must learn again, without writing a large model too often."""
        patience = min(_SNAPSHOT_SECONDS, (self._retention or clock.DAY) / clock.SECOND)
        for live in self._unsaved():
            enough = max(_SNAPSHOT_LESSONS, live.model.nbytes // _SNAPSHOT_BYTES_PER_LESSON)
            overdue = time.monotonic() - live.snapshot_time > patience
            if overdue or live.lesson - live.snapshot_lesson >= enough:
                await self._snapshot(live)

    async def take_last_snapshots(self) -> None:
        with contextlib.suppress(Unavailable):
            for live in self._unsaved():
                await self._snapshot(live)

    async def tidy(self) -> None:
        now = clock.now()
        for policy_id in await self._store.read(policies.unpurged):
            await self._drain(events.purge, policy_id, _ROWS_AT_ONCE)
        while orphans := await self._store.read(files.orphans, _CHUNKS_AT_ONCE):
            await self._store.write(files.delete_chunks, orphans)
        if self._retention:
            for live in self._registry.by_name.values():
                saved = await self._store.read(policies.snapshot_lesson, live.record.id)
                before = now - self._retention
                await self._drain(events.expire, live.record.id, _ROWS_AT_ONCE, before, now, saved)
        if time.monotonic() > self._next_slow_round:
            await self._warn()
            await self._store.write(traffic.merge_into_hours, now - statistics.MINUTES_KEPT)
            await self._store.write(files.delete_unfinished_logs, now - clock.HOUR)
            self._next_slow_round = time.monotonic() + 60

    def _unsaved(self) -> list[LivePolicy]:
        every = self._registry.by_name.values()
        return [live for live in every if live.ready and live.lesson > live.snapshot_lesson]

    async def _snapshot(self, live: LivePolicy) -> None:
        saved = await self._store.read(policies.snapshot_lesson, live.record.id)
        if saved <= live.snapshot_lesson:  # No other replica has taken one since.
            snapshot = await live.snapshot()
            await self._store.write(policies.advance_snapshot, snapshot)
            saved = snapshot.lesson
        live.snapshot_lesson, live.snapshot_time = saved, time.monotonic()

    async def _drain(self, delete: Callable[..., int], *arguments: int) -> None:
        """Delete in small transactions, with room for decisions between them."""
        while await self._store.write(delete, *arguments):
            await asyncio.sleep(0.005)

    async def _warn(self) -> None:
        """Log when a policy's rewards go missing, and again only after they were back."""
        for live in self._registry.by_name.values():
            record = live.record
            warnings = await self._store.read(statistics.missing_rewards, record.id, live.serving)
            if not warnings:
                self._warned.discard(record.id)
            elif record.id not in self._warned:
                self._warned.add(record.id)
                logger.warning(warnings[0], extra={"policy": record.name})
