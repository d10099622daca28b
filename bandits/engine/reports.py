"""What a replay and its scout tell each other, from two threads and with no lock.

A report on an event names a rival that surely beat the logged arm after so many lessons, or else
the logged arm, if that surely beat all others. The replay trusts it only for arms that have had no
lesson since. So the replay never waits, and no result depends on how the threads are timed.
"""

from typing import NamedTuple

import numpy as np

from bandits.arrays import Offsets
from bandits.jit import method
from bandits.jit.atomics import acquire, release
from bandits.jit.vectors import DOUBLES, aligned_zeros

STRIDE = 8  # steps between two looks at the other thread, each of which is a cache miss
_STEP, _LESSONS = 0, 1
_ITEM_BITS = 24
MOST_ITEMS = (1 << _ITEM_BITS) - 1


class Reports(NamedTuple):
    """For one call of the loop."""

    progress: Offsets  # the replay's step, or -1 while it is not running, and its lessons
    by_step: Offsets  # the lessons and 1 + the item, packed, or 0; empty if there is no scout

    @classmethod
    def create(cls, steps: int) -> "Reports":
        progress = aligned_zeros(DOUBLES, dtype=np.int64)
        progress[_STEP] = -1
        return cls(progress, aligned_zeros(steps, dtype=np.int64))

    @method
    def announce(self, step: int, lessons: int) -> None:
        """The replay is at this step, or has stopped if it is -1, and those lessons are whole."""
        release(self.progress, _LESSONS, lessons)
        release(self.progress, _STEP, step)

    @method
    def announced(self) -> tuple[int, int]:
        return acquire(self.progress, _STEP), acquire(self.progress, _LESSONS)

    @method
    def file(self, step: int, item: int, lessons: int) -> None:
        release(self.by_step, step, lessons << _ITEM_BITS | (item + 1))

    @method
    def report_on(self, step: int) -> tuple[int, int]:
        """The item reported, or -1, and the lessons at the time."""
        report = acquire(self.by_step, step) if len(self.by_step) else 0
        return (report & MOST_ITEMS) - 1, report >> _ITEM_BITS
