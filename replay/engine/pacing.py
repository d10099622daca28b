"""Work in slices, so that even a slow policy can be stopped, and its progress shown."""

import time
from collections.abc import Callable, Iterator

Tick = Callable[[float], None]  # is told how far the work has come; raises to stop it
POLL_SECONDS = 0.1  # how often a caller that waits looks up
_SLICE_SECONDS = 0.2


class Stopped(Exception):
    """The caller no longer waits for this work."""


class Pacer:
    def __init__(self) -> None:
        self.seconds = 0.0
        self._length = 4

    def slices(self, count: int) -> Iterator[tuple[int, int]]:
        """Cover range(count) in slices that each take the caller a fraction of a second."""
        start = 0
        while start < count:
            stop = min(start + self._length, count)
            began = time.perf_counter()
            yield start, stop
            took = time.perf_counter() - began
            self.seconds += took
            affordable = int((stop - start) * _SLICE_SECONDS / max(took, 1e-6))
            self._length = max(min(affordable, max(self._length, 8 * (stop - start))), 1)
            start = stop
