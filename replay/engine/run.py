"""One policy's pass over a log."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bandits.errors import InputError
from replay.adapters.base import Player
from replay.candidates import Candidate
from replay.engine.pacing import Pacer, Tick
from replay.engine.steps import Step
from replay.engine.track import Track
from replay.estimators import in_use
from replay.estimators.base import Estimator, Outcome

_NO_MODEL = np.empty(0)


@dataclass(frozen=True)
class Plan:
    """What all the runs of one evaluation have in common."""

    estimator: str | None
    segments: bool
    memory_mb: int

    @cached_property
    def estimators(self) -> dict[str, Estimator]:
        return in_use(self.estimator)


class Run:
    def __init__(
        self,
        candidate: Candidate,
        seed: int,
        plan: Plan,
        on_matches: Callable[[Step, np.ndarray], None] | None = None,
    ) -> None:
        self.candidate = candidate
        self.track = Track(candidate.name, plan.estimators.values())
        self._seed, self._plan, self._on_matches = seed, plan, on_matches
        self._pacer = Pacer()

    @cached_property
    def player(self) -> Player:
        player = self.candidate.start(self._seed, self._plan.memory_mb)
        self.track.lessons = 0 if player.learns else None
        return player

    def advance(self, whole: Step, tick: Tick) -> None:
        """Replay the next step, telling `tick` how many of its events are done."""
        player, track = self.player, self.track
        player.check_fits(whole.extent)
        if whole.first == 0:
            player.warm_up()
        for start, stop in self._pacer.slices(len(whole)):
            tick(start)
            step = whole.cut(start, stop)
            chance, matched, expected = player.play(
                step.events, step.first, None, step.teachable, step.predictions
            )
            outcome = Outcome(
                step.events.rewards,
                matched.astype(np.float64),
                chance * step.importance,
                step.event_weights,
                _NO_MODEL if step.predicted is None else step.predicted,
                expected,
            )
            track.add(step, outcome)
            if track.lessons is not None:
                taught = matched if step.teachable is None else matched & step.teachable
                track.lessons += int(np.count_nonzero(taught))
            if self._on_matches:
                self._on_matches(step, matched)
        track.seconds, track.warnings = self._pacer.seconds, list(player.warnings)


def cause_of(error: Exception) -> str:
    """Why a run failed, without the policy's name: that is given as the user typed it."""
    if not isinstance(error, InputError):
        return f"{type(error).__name__}: {error}"
    return str(error).rpartition(" cannot run: ")[2]
