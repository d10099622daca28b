"""What the loops and the bookkeeping ask of a model, and what a model asks of its solver."""

from collections.abc import Mapping
from typing import Literal, Protocol, Self

from bandits.batch import Batch
from bandits.key_index import KeyIndex
from bandits.point import Point

Axis = Literal["arms", "features", "products"]
Size = Mapping[Axis, int]


class Model(Protocol):
    """A NamedTuple of arrays. Kernels call the first four methods, and Python the others."""

    def focus(self, batch: Batch, event: int) -> None:
        """Take in the event's context, before any call about its items."""

    def predict(self, batch: Batch, event: int, item: int) -> tuple[float, float]:
        """The item's mean reward, and the variance of that estimate."""

    def ready(self, batch: Batch, event: int, item: int) -> bool:
        """Whether this lesson needs nothing allocated."""

    def absorb(self, batch: Batch, event: int, item: int, lesson: int) -> None:
        """Learn the event's reward. Lessons count from 1."""

    def indexes(self) -> dict[Axis, KeyIndex]: ...

    def cost(self, size: Size) -> int:
        """The bytes that the model needs with indexes of these capacities."""

    def resized(self, size: Size) -> Self: ...

    def reserved(self, batch: Batch, event: int, item: int, budget: int) -> Self:
        """The model with room for whatever it keeps of this lesson besides its indexes."""

    def forget(self, axis: Axis, place: int) -> None:
        """Clear a place that passes to another arm or feature."""

    def decay(self, keep: float, stale: int) -> None:
        """Weigh all past lessons by `keep`. Arms with no lesson since `stale` may be cleared."""


class Solver(Protocol):
    """Regressions in numbered slots: exact (`Ridge`) or by SGD (`Sampled`)."""

    def mean(self, slot: int, level: int, x: Point) -> float: ...
    def spread(self, slot: int, level: int, x: Point, key: int) -> float: ...
    def observe(self, slot: int, x: Point, reward: float, key: int) -> None: ...
    def has_room(self, slot: int, x: Point) -> bool: ...
    def cost(self, slots: int, width: int) -> int: ...
    def resized(self, slots: int, width: int) -> Self: ...
    def reserved(self, slot: int, features: int, budget: int) -> Self: ...
    def forget_slot(self, slot: int) -> None: ...
    def forget_column(self, column: int) -> None: ...
    def decay(self, slot: int, keep: float) -> None: ...
