"""Tasks on this machine's cores. Kernels release the GIL, so threads are enough."""

import functools
import queue
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from replay.engine.pacing import POLL_SECONDS, Stopped, Tick
from replay.engine.tasks import Recording, T, Task


class LocalWorkers:
    def __init__(self, threads: int) -> None:
        self._threads = threads

    def run(
        self, tasks: Sequence[Task[T]], recording: Recording, tick: Tick
    ) -> Iterator[tuple[int, T | Exception]]:
        shares = [0.0] * len(tasks)
        finished: queue.SimpleQueue[tuple[int, T | Exception]] = queue.SimpleQueue()
        ended = threading.Event()

        def note(place: int, share: float) -> None:
            if ended.is_set():
                raise Stopped
            shares[place] = share

        def perform(place: int) -> None:
            try:
                finished.put((place, tasks[place](recording, functools.partial(note, place))))
            except Exception as error:
                finished.put((place, error))
            shares[place] = 1.0

        executor = ThreadPoolExecutor(self._threads)
        try:
            waiting = len([executor.submit(perform, place) for place in range(len(tasks))])
            while waiting:
                tick(sum(shares) / len(tasks))
                try:
                    outcome = finished.get(timeout=POLL_SECONDS)
                except queue.Empty:
                    continue
                waiting -= 1
                yield outcome
        finally:
            ended.set()
            executor.shutdown(wait=False, cancel_futures=True)
