"""Waiting for a model's kernels, which a machine compiles when it first meets their kind."""

import asyncio
from concurrent.futures import Future, ThreadPoolExecutor

from bandits.engine.compiled import CompiledPolicy

# Threads of its own, since other requests need the event loop's.
_THREADS = ThreadPoolExecutor(8, "warm-up")
_running: dict[str, Future[None]] = {}


async def warm_up(model: CompiledPolicy) -> None:
    """Callers with the same settings share one compilation."""
    spec = model.settings.spec
    if (work := _running.get(spec)) is None:
        work = _running[spec] = _THREADS.submit(model.warm_up)
        work.add_done_callback(lambda _: _running.pop(spec, None))
    await asyncio.shield(asyncio.wrap_future(work))
