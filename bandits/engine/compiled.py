"""The one implementation of the built-in policies, for replay, the library and the service."""

import os
import threading
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from bandits import modelfile
from bandits.arrays import Flags, Offsets, Vector
from bandits.batch import Batch, Replayed
from bandits.engine import loops
from bandits.engine.learner import Learner
from bandits.engine.scout import Scout
from bandits.engine.single import encode
from bandits.errors import InputError
from bandits.features import ArmLike, Context, checked_number
from bandits.files import replacing
from bandits.limits import Limits
from bandits.models.base import Model
from bandits.policies.settings import Settings
from bandits.policy import Decision

A = TypeVar("A", bound=ArmLike)

_ONLY_EVENT = np.zeros(1, np.int64)


class CompiledPolicy:
    """A built-in policy. Make one with `create` or `load`. Threads may share it."""

    def __init__(self, settings: Settings, seed: int, limits: Limits) -> None:
        self.settings, self.seed, self.limits = settings, seed, limits
        self._key = _wrapped(seed)
        self._rule, model = settings.build(self._key)
        self._learner = Learner(settings, model, limits)
        self._scout = Scout(self._rule)
        self._choices = 0
        self._lock = threading.Lock()

    def __repr__(self) -> str:
        return f"<{self.settings.spec} after {self.lessons:,} lessons>"

    def __reduce__(self) -> tuple[Any, ...]:
        return modelfile.load, (self.to_bytes(),)

    @property
    def lessons(self) -> int:
        return self._learner.lessons

    @property
    def warnings(self) -> list[str]:
        return list(self._learner.warnings.values())

    @property
    def nbytes(self) -> int:
        """The memory that holds what the policy has learned."""
        return sum(array.nbytes for array in modelfile.arrays_of(self._learner.model).values())

    def choose(self, context: Context, arms: Sequence[A]) -> A:
        """One of `arms`. Each is an id, or {"id": …, "features": …}."""
        return arms[self.decide(context, arms).position]

    def scores(self, context: Context, arms: Sequence[ArmLike]) -> dict[str, float]:
        """Each arm's score, by id."""
        return self.decide(context, arms).scores

    def decide(
        self,
        context: Context,
        arms: Sequence[ArmLike],
        explore: float = 0.0,
        event: int | None = None,
    ) -> Decision:
        """A choice, with its probability and all scores.

        `explore` is a share of choices to spread evenly over the arms. `event` keys the random
        draws; by default it is the number of choices so far.
        """
        if not 0.0 <= explore <= 1.0:
            raise InputError(f"explore: expected a share from 0 to 1, found {explore}.")
        batch, _, ids = encode(context, arms, self.settings.needs_arm_features)
        own = self.settings.own_exploration
        explore = own + float(explore) * (1.0 - own)
        scores = np.empty(len(ids))
        with self._lock:
            if event is None:
                event, self._choices = self._choices, self._choices + 1
            arguments = self._rule, self._learner.model, batch, self._key, _wrapped(event)
            place, chance = self._learner.call(loops.decide, *arguments, explore, scores)
        by_id = dict(zip(ids, scores.tolist(), strict=True))
        return Decision(place, ids[place], chance, by_id, explore)

    def learn(self, context: Context, arm: ArmLike, reward: float) -> None:
        """Take in a reward. A shared or hybrid model needs the arm's features here too."""
        if not isinstance(reward, (float, int, Real, np.bool_)):
            raise InputError(f"reward: expected a number, found {repr(reward)[:40]}.")
        reward = checked_number(reward, "reward")
        if isinstance(arm, Mapping) and arm.get("features") is None:
            arm = {**arm, "features": {}}
        batch, names, _ = encode(context, [arm], self.settings.needs_arm_features, reward)
        with self._lock:
            self._learner.learn(batch, 0)
            self._learner.check_scale(batch.contexts, _ONLY_EVENT, names)

    def replay(
        self,
        batch: Batch,
        first_event: int = 0,
        order: Offsets | None = None,
        teachable: Flags | None = None,
        predictions: Vector | None = None,
        names: Sequence[str] = (),
    ) -> Replayed:
        """Choose at each step, and learn where the choice is the logged arm (Li et al., 2011).

        Step s looks at event `order[s]`, may be learned if `teachable[s]`, and keys its draws on
        `first_event + s`. `predictions`, one for each arm of each event, are averaged over the
        policy's choice into `expected`. `names` are the features', for warnings.
        """
        order = np.arange(len(batch.shown)) if order is None else order
        steps, learns = len(order), self.settings.learns
        teachable = np.full(steps, learns) if teachable is None or not learns else teachable
        explore = self.settings.own_exploration
        first = _wrapped(first_event)
        run = loops.Run.create(batch, self._key, first, explore, order, teachable, predictions)
        expected = np.zeros(0 if predictions is None else steps)
        out = Replayed(np.zeros(steps), np.zeros(steps, np.bool_), expected)

        def loop(model: Model, *at: int) -> tuple[int, int]:
            screen = self._learner.screen(self._rule).suited_to(batch)
            reports = self._scout.follow(model, screen, batch, run)
            try:
                return loops.replay(self._rule, model, screen, batch, run, reports, out, *at)
            finally:
                self._scout.rest()

        with self._lock:
            self._learner.drive(batch, order, loop)
            self._learner.check_scale(batch.contexts, order[out.matched], names)
        return out

    def assist(self) -> bool:
        """Lend this thread to a `replay` that another is in. Returns whether that was of use."""
        return self._scout.work()

    def predict_then_learn(self, batch: Batch) -> Vector:
        """Act as a reward model: predict for every arm of an event, then learn the logged one."""
        starts = loops.offer_starts(batch)
        out = np.empty(starts[-1])
        with self._lock:
            self._learner.drive(
                batch,
                np.arange(len(batch.shown)),
                lambda model, *at: loops.predict_then_learn(model, batch, starts, out, *at),
            )
        return out

    def check_fits(self, arms: int, features: int, arm_features: int) -> None:
        """Refuse early a log with this many distinct arms and features, if it cannot fit."""
        self._learner.check_fits(arms, features, arm_features)

    def warm_up(self) -> None:
        """Compile or load the kernels that serving needs, so that no request waits for them."""
        from bandits.warmup import rehearse

        rehearse(self.settings)

    def to_bytes(self) -> bytes:
        """The policy as a model file, which `load` reads."""
        with self._lock:
            return modelfile.dump(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        with replacing(path) as partial:
            partial.write_bytes(self.to_bytes())


def _wrapped(number: int) -> int:
    """Any whole number as a signed 64-bit one."""
    return (int(number) + 2**63) % 2**64 - 2**63
