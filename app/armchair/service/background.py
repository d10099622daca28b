"""Tasks that run beside the requests."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

from armchair.errors import Unavailable

logger = logging.getLogger("armchair")


class Background:
    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[Any]] = set()

    def start(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._ended)

    def repeat(self, seconds: float, step: Callable[[], Awaitable[None]]) -> None:
        """Run `step` again and again, with a pause between, whatever it raises."""

        async def loop() -> None:
            while True:
                try:
                    await step()
                except Exception as error:
                    _report(error)
                    await asyncio.sleep(0.5)
                await asyncio.sleep(seconds)

        self.start(loop())

    async def stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _ended(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            _report(error)


def _report(error: BaseException) -> None:
    if not isinstance(error, Unavailable):  # Those are logged where they arise.
        logger.error("background work failed", exc_info=error)
