"""How events are dealt to a fixed number of cells, whose sums are independent of each other.

Two policies' errors are correlated as their cells' sums are, so policies can be compared without
ever having run side by side. All the events of a user go to one cell, so the spread of the cells'
sums is the true one however much those events agree. That two users share a cell does no harm.
"""

from enum import Enum

import numpy as np

from bandits.arrays import Offsets, Vector
from replay.events import Events, ones

CELLS = 19  # a period; a prime, so as not to keep step with a log that cycles through arms
BUCKETS = 2048  # cells that span the periods, as users do


class Dealing(Enum):
    IN_TURN = "to the cells of the event's period"
    BY_USER = "to buckets"
    COUNTED = "to buckets, in turn"


def dealing_of(events: Events) -> Dealing:
    if events.users is not None:
        return Dealing.BY_USER
    return Dealing.IN_TURN if events.counts is None else Dealing.COUNTED


def deal(events: Events, dealing: Dealing, first: int) -> tuple[Offsets, Vector]:
    """For each event, a key whose remainder is its cell, and a factor on what it adds there."""
    counts = ones(len(events)) if events.counts is None else events.counts
    if events.users is not None:
        return events.users, counts
    numbers = np.arange(first, first + len(events))
    if dealing is Dealing.IN_TURN:
        return numbers, counts
    # The errors of n independent events add up to √n times one, with either sign.
    bits = numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    return numbers, np.sqrt(counts) * (1.0 - 2.0 * (bits >> np.uint64(63)))
