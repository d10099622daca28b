"""Another run of a learner on the same log, with other luck.

A new seed would change nothing for a learner with no random part, nor for an object that came
with its seed. So the lessons are varied too: they start later, and some are left out.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from replay.engine.run import Run
from replay.engine.steps import Step
from replay.engine.tasks import Pass, Recording
from replay.engine.thinning import drawn

_TAUGHT = 0.85
_DELAY = 0.002  # of the log, times the variation's number
_STREAM = 0x76617279


@dataclass(frozen=True)
class Variation(Pass):
    """Those of one number and seed leave out the same lessons, whatever the learner."""

    number: int  # from 1

    def steps(self, recording: Recording, run: Run) -> Iterator[Step]:
        first_taught = self.number * _DELAY * recording.events
        for step in super().steps(recording, run):
            if step.first == 0:
                # Idle choices put a learner's own stream of random numbers out of step.
                idle = np.zeros(self.number, np.int64)
                run.adapter.replay(step.events, 0, idle, np.zeros(self.number, np.bool_))
            chance = np.where(step.first + np.arange(len(step)) >= first_taught, _TAUGHT, 0.0)
            teachable = drawn(chance, _STREAM + (self.seed << 8) % 2**62 + self.number, step.first)
            if step.teachable is not None:
                teachable &= step.teachable
            # A built-in policy keys its draws on the event's number.
            yield replace(step, first=step.first + self.number, teachable=teachable)
