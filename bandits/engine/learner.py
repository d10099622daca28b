"""A policy's state, and the order of the lessons that change it."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from bandits.arrays import Offsets
from bandits.batch import Batch, Sparse
from bandits.engine import loops
from bandits.engine.capacity import capacity_of, check_fits, make_room
from bandits.engine.screen import Kind, Screen, can_screen, kind_for
from bandits.engine.slates import Desk
from bandits.engine.vocabulary import Vocabulary
from bandits.errors import UnsuitableError
from bandits.jit import bare_kernel, call_directly
from bandits.limits import Limits
from bandits.models.attention import Attention
from bandits.models.base import Axis, Model
from bandits.policies.settings import Settings

T = TypeVar("T")

FORGOT = "forgot"
"""How the topics of the warnings start that hold only under the present limits."""

_DECAYS_PER_HALF_LIFE = 4
_HALF_LIVES_TO_FADE = 30  # after which a lesson weighs under a billionth
_LARGE_FEATURE = 1000.0


class Learner:
    """Does what kernels cannot: grows the model, makes it forget, and notes what to warn of."""

    def __init__(self, settings: Settings, seed: int, limits: Limits) -> None:
        self.settings, self.seed, self.limits = settings, seed, limits
        rule, self.model = settings.build(wrapped(seed))
        self.strategy = loops.Strategy(rule, settings.chooser, wrapped(seed))
        self.lessons = self.choices = 0
        self._direct: dict[tuple[Any, bool], Callable[..., Any]] = {}
        self._screen: Screen | None = None
        self._screen_kind: Kind | None = None
        self.warnings: dict[str, str] = {}
        self.vocabulary = Vocabulary()
        self.attention = Attention.create()
        self.desk: Desk | None = None  # kept from one ranking to the next
        half_life = settings.lessons_to_halve
        self._decay_period = max(1, round(half_life / _DECAYS_PER_HALF_LIFE)) if half_life else 0

    @property
    def is_simplified(self) -> bool:
        return getattr(self.model, "is_simplified", False)

    def call(self, kernel: Callable[..., T], *arguments: Any) -> T:
        """Call a kernel that takes the model. Its types change only if the model is simplified."""
        key = kernel, self.is_simplified
        if key not in self._direct:
            self._direct[key] = call_directly(kernel, *arguments)
        return cast(T, self._direct[key](*arguments))

    def screen(self, batch: Batch) -> Screen | None:
        if self._screen is None and can_screen(self.strategy.rule, self.model):
            self._screen_kind = self._screen_kind or kind_for(self.model, batch)
            if self._screen_kind:
                self._screen = Screen.create(self._screen_kind, self.model)
        return self._screen and self._screen.suited_to(batch)

    def learn(self, batch: Batch, event: int) -> None:
        lesson = self.lessons + 1
        if self.settings.learns and not self._absorb(batch, event, has_room=False):
            screen, self._screen, capacity = self._screen, None, capacity_of(self.model)
            try:
                self.model, whole, forgot = make_room(self.model, batch, event, lesson, self.limits)
            except UnsuitableError as error:
                raise self._unsuitable(str(error)) from None
            if not self.limits.forget and capacity_of(self.model) == capacity:
                self._screen = screen  # Nothing that it shows has changed.
            if not whole:
                self.warnings["cut"] = (
                    "A lesson had more features than the limits allow, and some were left out. "
                    "Raise the limits, or use flinucb-sa or auto."
                )
            for noun in sorted(forgot):
                self.warnings[f"{FORGOT} {noun}"] = (
                    f"The policy has reached a limit on its {noun} or its memory, and forgets the "
                    f"{noun} that have gone longest without a lesson. Leave out ids that never "
                    "repeat, or load the model with higher limits."
                )
            self._absorb(batch, event, has_room=True)
        self.lessons = lesson
        half_life = self.settings.lessons_to_halve
        if half_life and lesson % self._decay_period == 0:
            keep = 0.5 ** (self._decay_period / half_life)
            self.model.decay(keep, lesson - int(_HALF_LIVES_TO_FADE * half_life))
            self._screen = None

    def _absorb(self, batch: Batch, event: int, has_room: bool) -> bool:
        return self.call(loops.learn, self.model, batch, event, self.lessons + 1, has_room)

    def drive(
        self, batch: Batch, order: Offsets, loop: Callable[[Model, int, int, int], tuple[int, int]]
    ) -> None:
        """Run a compiled loop to the end of `order`, learning the lessons that it halts at."""
        step, period = 0, self._decay_period
        while True:  # once even with no steps, which loads the kernel
            halt_at = (self.lessons // period + 1) * period if period else 0
            step, self.lessons = loop(self.model, step, self.lessons, halt_at)
            if step >= len(order):
                return
            self.learn(batch, int(order[step]))
            step += 1

    def check_scale(self, contexts: Sparse, events: Offsets, names: Sequence[str]) -> None:
        """Warn once of a feature in these lessons that dwarfs the confidence term."""
        if not self.settings.needs_scaled_features or "scale" in self.warnings:
            return
        entry = _first_large(contexts, events)
        if entry >= 0:
            name = f'Feature "{names[contexts.features[entry]]}"' if names else "A feature"
            self.warnings["scale"] = (
                f"{name} reaches {contexts.values[entry]:.3g}, and {self.settings.kind} expects "
                "features near 1. Scale it, or use the auto policy, which does that itself."
            )

    def check_fits(self, arms: int, features: int, arm_features: int) -> None:
        if self.settings.needs_arm_features and not arm_features:
            raise self._unsuitable(
                "a shared or hybrid model needs arm features, and this log has none. "
                "Use model=disjoint."
            )
        if not self.settings.learns or self.limits.forget:
            return
        counts: dict[Axis, int] = {
            "arms": arms,
            "features": features + 1,
            "products": (features + 1) * (arm_features + 1),
        }
        size = {axis: counts[axis] for axis in self.model.indexes()}
        try:
            if not self.settings.adapts_to_width:
                check_fits(self.model, size, self.limits)
        except UnsuitableError as error:
            raise self._unsuitable(str(error)) from None

    def _unsuitable(self, reason: str) -> UnsuitableError:
        return UnsuitableError(f"{self.settings.spec} cannot run: {reason}")


def wrapped(number: int) -> int:
    """Any whole number as a signed 64-bit one."""
    return (int(number) + 2**63) % 2**64 - 2**63


@bare_kernel
def _first_large(contexts: Sparse, events: Offsets) -> int:
    for event in events:
        for entry in range(contexts.starts[event], contexts.starts[event + 1]):
            if np.abs(contexts.values[entry]) >= _LARGE_FEATURE:
                return entry
    return -1
