"""The store as the event loop sees it: calls run on threads, and none hangs for ever."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Concatenate, ParamSpec, TypeVar

from sqlalchemy import Connection, select, update

from armchair.errors import Unavailable
from armchair.store import clock
from armchair.store.database import POOL_SIZE, Database
from armchair.store.schema import store_format

P = ParamSpec("P")
T = TypeVar("T")

TIMEOUT_SECONDS = 15.0
_MODEL_SECONDS = 300.0
_LARGE_BYTES = 32 << 20
_SECONDS_BETWEEN_LOGS = 5

logger = logging.getLogger("armchair")


class Gateway:
    def __init__(self, database: Database) -> None:
        self.database = database
        self.failures = 0
        self._writable = True
        self._logged = float("-inf")
        self._threads = ThreadPoolExecutor(POOL_SIZE - 1, "store")
        self._commit_thread = ThreadPoolExecutor(1, "commit")

    async def read(
        self, query: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        def work() -> T:
            with self.database.reading() as connection:
                return query(connection, *args, **kwargs)

        return await self._run(self._threads, work)

    async def write(
        self, change: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Run `change` in a transaction, and return once that is durable."""
        return await self._transact(self._threads, lambda to: change(to, *args, **kwargs))

    async def free(
        self, change: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """As `write`, for a change that deletes. It works on a full disk."""

        def work() -> T:
            with self.database.writing(freeing=True) as connection:
                return change(connection, *args, **kwargs)

        return await self._run(self._threads, work)

    async def read_model(self, query: Callable[[Connection], T]) -> T:
        """As `read`, with time for a model file of any size."""

        def work() -> T:
            with self.database.reading() as connection:
                return query(connection)

        return await self._run(self._threads, work, _MODEL_SECONDS)

    async def write_model(
        self, size: int, change: Callable[[Connection], T], urgent: bool = False
    ) -> T:
        """As `write`, with time for a model file. `TooLarge` if the disk has no room for it.

        If `urgent`, it may take from the room that is kept for decisions.
        """

        def work() -> T:
            self.database.check_room(2 * size, urgent)  # once in the journal, and once in the file
            with self.database.writing(patient=size > _LARGE_BYTES) as connection:
                return change(connection)

        return await self._run(self._threads, work, _MODEL_SECONDS if size > _LARGE_BYTES else None)

    async def write_first(self, change: Callable[[Connection], T]) -> T:
        """As `write`, on a thread that no other work can occupy."""
        return await self._transact(self._commit_thread, change)

    async def stream(self, parts: Iterator[bytes]) -> AsyncIterator[bytes]:
        """Iterate over something that reads the database at each step."""
        while (part := await self._run(self._threads, lambda: next(parts, None))) is not None:
            yield part

    async def check(self) -> None:
        """Raise `Unavailable` unless the database answers and, if a write failed, takes one."""
        if self._writable:
            await self.read(lambda connection: connection.scalar(select(store_format.c.version)))
        else:
            probe = update(store_format).values(probed=clock.now())
            await self.write(lambda connection: connection.execute(probe).rowcount)

    def close(self) -> None:
        for threads in (self._threads, self._commit_thread):
            threads.shutdown(cancel_futures=True)
        self.database.close()

    async def _transact(self, threads: ThreadPoolExecutor, change: Callable[[Connection], T]) -> T:
        def work() -> T:
            with self.database.writing() as connection:
                return change(connection)

        try:
            result = await self._run(threads, work)
        except Unavailable:
            self._writable = False
            raise
        self._writable = True
        return result

    async def _run(
        self, threads: ThreadPoolExecutor, work: Callable[[], T], seconds: float | None = None
    ) -> T:
        seconds = seconds or TIMEOUT_SECONDS
        try:
            async with asyncio.timeout(seconds):
                return await asyncio.get_running_loop().run_in_executor(threads, work)
        except TimeoutError:
            failure = Unavailable(f"The database gave no answer in {seconds:g} seconds.")
        except Unavailable as error:
            failure = error
        self.failures += 1
        if time.monotonic() - self._logged > _SECONDS_BETWEEN_LOGS:
            self._logged = time.monotonic()
            logger.error("database failed", extra={"cause": str(failure)})
        raise failure
