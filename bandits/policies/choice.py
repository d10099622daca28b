"""A policy chooses in two steps: its *rule* scores arms, and its *chooser* gives each a chance."""

from typing import Any, NamedTuple, Protocol

from bandits.arrays import Vector
from bandits.batch import Batch
from bandits.jit import inline, method

# Scores this close are tied. Scores that are equal on paper differ by rounding, and the order in
# which a file lists its features must not pick the winner.
_TIE = 1e-11


class Rule(Protocol):
    """A rule gets a `Screen` if it also has `deviations`: how many standard deviations above its
    mean it scores an arm, where arms are independent.
    """

    def score(self, model: Any, batch: Batch, event: int, item: int, draw: int) -> float:
        """The item's score. `draw` keys whatever is random about this event."""


class Chooser(Protocol):
    """The engine mixes its chances with any uniform exploration, and draws the arm."""

    @property
    def only_best(self) -> bool:
        """Whether a beaten arm has no chance, which lets replay stop at the first better one."""

    def weigh(self, scores: Vector, best: float, lessons: int, chances: Vector) -> None:
        """Fill in `chances`, which sum to 1. Scores that tie for the best equal it exactly."""


class Greedy(NamedTuple):
    """The best arm, or any of those that tie."""

    only_best: bool = True

    @method
    def weigh(self, scores: Vector, best: float, lessons: int, chances: Vector) -> None:
        for place in range(len(scores)):
            chances[place] = 0.0
        give_rest_to_best(scores, best, chances)


@inline
def give_rest_to_best(scores: Vector, best: float, chances: Vector) -> None:
    """Split evenly among the best arms whatever chance the others leave."""
    rest, ties = 1.0, 0
    for place in range(len(scores)):
        if scores[place] == best:
            ties += 1
        else:
            rest -= chances[place]
    for place in range(len(scores)):
        if scores[place] == best:
            chances[place] = rest / ties


@inline
def beats(score: float, other: float) -> bool:
    return score - other > _TIE * abs(other)
