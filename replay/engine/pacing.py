"""Work in slices, so that even a slow policy can be stopped, and its progress shown."""

import time
from collections.abc import Callable, Iterator

Tick = Callable[[float], None]  # is told how far the work has come; raises to stop it
POLL_SECONDS = 0.1  # how often a caller that waits looks up
_SLICE_SECONDS = 0.2
_TIMES_THE_LEAST = 4  # a slice may also last this many times what a slice of one event takes
_PROBE_EVERY = 8  # slices, of those that did not reach the end


class Stopped(Exception):
    """The caller no longer waits for this work."""


class Pacer:
    """Sizes each slice by the speed of the last.

    Part of a slice's cost does not depend on its length. Where that part nears `_SLICE_SECONDS`,
    shorter slices are no quicker, and aiming at that time would end in paying it for every event.
    So a slice of one event measures it now and then, and the aim is raised to match.
    """

    def __init__(self, clock: Callable[[], float] = time.perf_counter) -> None:
        self.seconds = 0.0
        self._clock = clock
        self._length = 4
        self._since_probe = 0
        self._probes = 0.0, 0.0  # the last two, since one alone may have met a compiler or a pause

    def slices(self, count: int) -> Iterator[tuple[int, int]]:
        """Cover range(count) in slices that each take the caller a fraction of a second."""
        start = 0
        while start < count:
            length = 1 if self._since_probe >= _PROBE_EVERY else min(self._length, count - start)
            began = self._clock()
            yield start, start + length
            self._adjust(length, self._clock() - began)
            start += length
            self._since_probe += start < count

    def _adjust(self, length: int, took: float) -> None:
        self.seconds += took
        if length == 1:
            self._probes, self._since_probe = (self._probes[1], took), 0
        if length > 1 or self._length == 1:
            aim = max(_SLICE_SECONDS, _TIMES_THE_LEAST * min(self._probes))
            affordable = int(length * aim / max(took, 1e-6))
            self._length = max(min(affordable, max(self._length, 8 * length)), 1)
