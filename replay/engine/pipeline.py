"""All policies in one pass: one thread reads ahead while the others score.

A policy's pass is sequential, so the unit of work is one policy on one step. Reading stays a few
steps ahead of the slowest policy, which keeps memory flat.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from bandits.errors import InputError, UnsuitableError
from replay.engine.pacing import POLL_SECONDS, Stopped, Tick
from replay.engine.run import Run, cause_of
from replay.engine.steps import Step

_STEPS_AHEAD, _FEATURES_AHEAD = 4, 1 << 21


@dataclass
class _Lane:
    run: Run
    next: int = 0  # the number of its next step
    busy: bool = False
    progress: float = 0.0


class Pipeline:
    def __init__(self, steps: Iterator[Step], runs: Sequence[Run]) -> None:
        self._source = steps
        self._lanes = [_Lane(run, busy=run is runs[-1]) for run in runs]  # see `_warm_up`
        self._steps: dict[int, Step] = {}
        self._read = 0
        self._read_share = 0.0
        self._reading = True
        self._changed = threading.Condition()
        self._ended = threading.Event()
        self._error: BaseException | None = None

    def run(self, threads: int, tick: Tick) -> None:
        """The calling thread only waits, so that Ctrl-C reaches it at once."""
        jobs = [self._read_ahead, self._warm_up] + [self._score] * min(threads, len(self._lanes))
        workers = [threading.Thread(target=self._guard, args=(job,), daemon=True) for job in jobs]
        try:
            for worker in workers:
                worker.start()
            while not self._ended.wait(POLL_SECONDS):
                tick(min((lane.progress for lane in self._lanes), default=self._read_share))
        finally:
            self._end()
            deadline = time.monotonic() + 0.3
            for worker in filter(threading.Thread.is_alive, workers):
                worker.join(max(deadline - time.monotonic(), 0))
        if self._error:
            raise self._error

    def _guard(self, job: Callable[[], None]) -> None:
        try:
            job()
        except Stopped:
            pass
        except BaseException as error:
            self._error = self._error or error
            self._end()

    def _end(self) -> None:
        with self._changed:
            self._ended.set()
            self._changed.notify_all()

    def _read_ahead(self) -> None:
        for step in self._source:
            with self._changed:
                self._steps[self._read] = step
                self._read += 1
                self._read_share = step.progress
                self._settle()
                self._wait_for(self._has_room)
        with self._changed:
            self._reading = False
            self._settle()

    def _has_room(self) -> bool:
        features = sum(len(step.events.contexts.values) for step in self._steps.values())
        return len(self._steps) < (_STEPS_AHEAD if features < _FEATURES_AHEAD else 2)

    def _score(self) -> None:
        while True:
            with self._changed:
                self._wait_for(self._ready)
                lane = min(reversed(self._ready()), key=lambda lane: lane.next)
                lane.busy = True
            suitable = self._advance(lane)
            with self._changed:
                lane.busy, lane.next = False, lane.next + 1
                if not suitable:
                    self._lanes = [other for other in self._lanes if other is not lane]
                self._settle()

    def _warm_up(self) -> None:
        """On a first run, the last policy, often the slowest, compiles while the reader does."""
        for lane in self._lanes[-1:]:
            with suppress(InputError):  # It comes again with the first step.
                lane.run.adapter.warm_up()
            with self._changed:
                lane.busy = False
                self._settle()

    def _advance(self, lane: _Lane) -> bool:
        run, step, before = lane.run, self._steps[lane.next], lane.progress

        def tick(done: float) -> None:
            if self._ended.is_set():
                raise Stopped
            lane.progress = before + (step.progress - before) * done / len(step)

        try:
            run.advance(step, tick)
            lane.progress = step.progress
        except InputError as error:
            if run.candidate.asked_for or not isinstance(error, UnsuitableError):
                raise type(error)(f"{run.track.name}: {cause_of(error)}") from error.__cause__
            run.track.error = cause_of(error)
        return run.track.error is None

    def _ready(self) -> list[_Lane]:
        return [lane for lane in self._lanes if not lane.busy and lane.next < self._read]

    def _settle(self) -> None:
        """Drop the steps that every policy has had, and wake whoever can now go on."""
        slowest = min((lane.next for lane in self._lanes), default=self._read)
        for number in [number for number in self._steps if number < slowest]:
            del self._steps[number]
        if not self._reading and slowest == self._read:
            self._ended.set()
        self._changed.notify_all()

    def _wait_for(self, condition: Callable[[], object]) -> None:
        self._changed.wait_for(lambda: self._ended.is_set() or condition())
        if self._ended.is_set():
            raise Stopped
