"""Snapshots, retention and clearing up. Any number of replicas may do these at once."""

import asyncio
import contextlib
import functools
import logging
import time
from collections.abc import Callable

from armchair.config import Config
from armchair.errors import TooLarge, Unavailable
from armchair.service import statistics
from armchair.service.gateway import Gateway
from armchair.service.live import LivePolicy
from armchair.service.registry import Registry
from armchair.store import clock, events, files, lessons, policies, traffic

_SNAPSHOT_LESSONS = 2000
_SNAPSHOT_BYTES_PER_LESSON = 5000
_SNAPSHOT_SECONDS = 600
_CLOCK_STEP_SECONDS = 5
_ROWS_AT_ONCE = 500
_CHUNKS_AT_ONCE = 8

logger = logging.getLogger("armchair")


class Housekeeper:
    def __init__(self, config: Config, store: Gateway, registry: Registry) -> None:
        self._retention = config.retention_days and int(config.retention_days * clock.DAY)
        self._store = store
        self._registry = registry
        self._next_slow_round = self._next_snapshots = 0.0
        self._clock_offset = _clock_offset()

    async def take_snapshots(self) -> None:
        """Bound what a restart must learn again, without writing a large model too often."""
        if time.monotonic() < self._next_snapshots:
            return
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

    async def follow_clock(self) -> None:
        """Say when the clock steps, and see that no event waits for a time that was left behind."""
        before, self._clock_offset = self._clock_offset, _clock_offset()
        if abs(step := self._clock_offset - before) > _CLOCK_STEP_SECONDS:
            logger.warning("the clock stepped", extra={"seconds": round(step)})
        now = clock.now()
        for live in self._registry.by_name.values():
            while ids := await self._store.read(
                lessons.stranded, live.record.id, now, _ROWS_AT_ONCE
            ):
                await self._store.write(lessons.restart_waits, ids, now)

    async def tidy(self) -> None:
        now = clock.now()
        for policy_id in await self._store.read(policies.unpurged):
            await self._drain(events.purge, policy_id, _ROWS_AT_ONCE)
        while orphans := await self._store.read(files.orphans, _CHUNKS_AT_ONCE):
            await self._store.free(files.delete_chunks, orphans)
        if self._retention:
            for live in self._registry.by_name.values():
                before = now - self._retention
                await self._drain(events.expire, live.record.id, _ROWS_AT_ONCE, before, now)
        await asyncio.to_thread(self._store.database.keep_reserve)
        if time.monotonic() > self._next_slow_round:
            await self._store.free(files.delete_unfinished_logs, now - clock.HOUR)
            await self._store.write(traffic.merge_into_hours, now - statistics.MINUTES_KEPT)
            self._next_slow_round = time.monotonic() + 60

    def _unsaved(self) -> list[LivePolicy]:
        every = self._registry.by_name.values()
        return [live for live in every if live.ready and live.lesson > live.snapshot_lesson]

    async def _snapshot(self, live: LivePolicy) -> None:
        saved = await self._store.read(policies.snapshot_lesson, live.record.id)
        if saved <= live.snapshot_lesson:  # No other replica has taken one since.
            snapshot = await live.snapshot()
            advance = functools.partial(policies.advance_snapshot, new=snapshot)
            try:
                await self._store.write_model(len(snapshot.model), advance)
            except TooLarge as error:  # The lessons are stored, so only a restart is slower.
                details = {"policy": live.record.name, "cause": str(error)}
                logger.warning("snapshot put off", extra=details)
                self._next_snapshots = time.monotonic() + 60
                return
            saved = snapshot.lesson
        live.snapshot_lesson, live.snapshot_time = saved, time.monotonic()

    async def _drain(self, delete: Callable[..., int], *arguments: int) -> None:
        """Delete in small transactions, with room for decisions between them."""
        while await self._store.free(delete, *arguments):
            await asyncio.sleep(0.005)


def _clock_offset() -> float:
    return clock.now() / clock.SECOND - time.monotonic()
