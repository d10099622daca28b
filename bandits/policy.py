"""The contract that every policy meets."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable


@runtime_checkable
class Policy(Protocol):
    """Anything with these two methods can be replayed.

    In a replay, `context` is a dict of named numbers that includes `CONSTANT`, and each arm is an
    `Arm`: its id as a string, with its `features` attached.
    """

    def choose(self, context: Any, arms: Sequence[Any]) -> Any:
        """Return one of `arms`. Most choices are never followed by a lesson."""

    def learn(self, context: Any, arm: Any, reward: float) -> None:
        """Take in the reward that showing `arm` earned."""


class _Choice(NamedTuple):
    position: int  # of the chosen arm among those offered
    arm: str
    probability: float  # that this arm was chosen, given the scores
    scores: dict[str, float]
    explore: float  # the share of choices spread evenly over the arms


class Decision(_Choice):
    """A choice, with what a log needs to know about it. It unpacks as the five fields above."""

    @functools.cached_property
    def probabilities(self) -> list[float]:
        """The chance of each arm, in the order offered. `decide` sets it; by default, greedy's."""
        scores = list(self.scores.values())
        best = max(scores)
        tied_share = (1.0 - self.explore) / scores.count(best)
        return [self.explore / len(scores) + tied_share * (score == best) for score in scores]

    def _replace(self, **changes: Any) -> Self:
        changed = super()._replace(**changes)
        if not changes.keys() & {"scores", "explore"}:
            changed.probabilities = self.probabilities
        return changed


class Ranking(NamedTuple):
    """The best few arms, top first, with what a log needs to know about them."""

    places: list[int]  # of the ranked arms among those offered
    arms: list[str]
    # The chance of each arm at its place. None if exclusions leave it with no closed form.
    probabilities: list[float] | None
    prefix_probabilities: list[float]  # the chance of the ranking's first arm, first two, and so on
    scores: dict[str, float]
    explore: float  # the share of rankings that are uniformly random
