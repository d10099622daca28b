"""Passes over a recorded log, which need nothing of each other and so can run anywhere."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, TypeVar

from replay.adapters.base import Extent
from replay.candidates import Candidate
from replay.engine.pacing import Tick
from replay.engine.recording import play_back
from replay.engine.run import Plan, Run
from replay.engine.track import Track

T = TypeVar("T")
Task = Callable[["Recording", Tick], T]  # `Tick` is told the share of the task that is done


@dataclass(frozen=True)
class Recording:
    path: Path
    events: int
    extent: Extent


class Workers(Protocol):
    def run(
        self, tasks: Sequence[Task[T]], recording: Recording, tick: Tick
    ) -> Iterator[tuple[int, T | Exception]]:
        """Each task's place in the list and its result or its error, as they finish."""


@dataclass(frozen=True)
class Pass:
    candidate: Candidate
    seed: int
    plan: Plan

    def __call__(self, recording: Recording, tick: Tick) -> Track:
        run = Run(self.candidate, self.seed, self.plan)
        run.player.check_fits(recording.extent)
        for step in play_back(recording.path):
            run.advance(step, lambda done: tick((step.first + done) / recording.events))  # noqa: B023
        return run.track
