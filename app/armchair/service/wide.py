"""Work on very wide requests, which must not keep the event loop from the others."""

import asyncio
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from armchair.errors import Unavailable

T = TypeVar("T")

_MANY_BYTES = 64 << 10
_MANY_VALUES = 2000
_MANY_TO_PAIR = 600  # which can make 90,000 products
_MAX_WAITING = 128
_BRIEF_SECONDS = 0.005
_REST_PER_WORK = 3
# At the usual 5 ms, the event loop would wait that long for the GIL after each system call.
_SWITCH_SECONDS = 0.0001
_THREAD = ThreadPoolExecutor(1, "wide")


def is_wide(json: bytes, paired: bool = False, times: int = 1) -> bool:
    """Whether its values take milliseconds, if they are gone through so many `times`.

    A `paired` model multiplies them with each other.
    """
    many = _MANY_TO_PAIR if paired else _MANY_VALUES
    return len(json) > _MANY_BYTES or json.count(b",") * times > many


async def off_the_loop(work: Callable[[], T]) -> T:
    """Work on a thread that gives way often. Even if cancelled, this ends only when that does."""

    def giving_way() -> T:
        usual = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_SECONDS)
        try:
            return work()
        finally:
            sys.setswitchinterval(usual)

    running = asyncio.get_running_loop().run_in_executor(_THREAD, giving_way)
    try:
        return await asyncio.shield(running)
    except asyncio.CancelledError:
        await asyncio.wait([running])
        raise


class WideLane:
    """One piece of work at a time, on a thread. While narrow requests come, it rests between."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._waiting = 0
        self._rested = 0.0
        self._shared = False

    def note_narrow(self) -> None:
        self._shared = True

    async def run(self, work: Callable[[], T]) -> T:
        if self._waiting >= _MAX_WAITING:
            raise Unavailable("Too many very wide requests are waiting. Try again in a moment.")
        self._waiting += 1
        try:
            async with self._turn:
                return await self._take_turn(work)
        finally:
            self._waiting -= 1

    async def _take_turn(self, work: Callable[[], T]) -> T:
        if self._shared:
            await asyncio.sleep(self._rested - time.monotonic())
        self._shared, started = False, time.monotonic()
        try:
            return await off_the_loop(work)
        finally:
            now = time.monotonic()
            self._rested = now + _REST_PER_WORK * (now - started - _BRIEF_SECONDS)
