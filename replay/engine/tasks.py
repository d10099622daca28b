"""Passes over a recorded log, which need nothing of each other and so can run anywhere."""

import functools
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, TypeVar

from replay.adapters.candidates import Candidate
from replay.diagnostics.profile import Extent
from replay.engine.pacing import POLL_SECONDS, Stopped, Tick
from replay.engine.recording import play_back
from replay.engine.run import Plan, Run, Track
from replay.engine.steps import Step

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
        run.adapter.check_fits(*recording.extent)
        passed = 0
        for step in self.steps(recording, run):
            run.advance(step, lambda done: tick((passed + done) / recording.events))  # noqa: B023
            passed += len(step)
        for tally in run.track.tallies.values():
            tally.keep_halves()  # A sweep holds thousands of these.
        return run.track

    def steps(self, recording: Recording, run: Run) -> Iterator[Step]:
        return play_back(recording.path)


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
