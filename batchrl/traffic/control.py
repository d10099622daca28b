"""Controllers of the lights, and the simulations that train and test them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import starmap
from typing import Any

import numpy as np

from bandits.arrays import Vector
from batchrl.traffic import mdp
from batchrl.traffic.lights import DECISION_SECONDS, Axes, Roads
from batchrl.traffic.roads import Network

Controller = Callable[[Roads], Axes]
Starmap = Callable[..., Iterable[Any]]  # itertools', or a process pool's

# Random lights can lock a grid for good, so exploring starts afresh after this many decisions.
EPISODE = 250


@dataclass(frozen=True)
class FixedTiming:
    """Each axis in turn has `period` seconds, of which the first are the other's yellow."""

    period: int

    def __call__(self, roads: Roads) -> Axes:
        return np.full_like(roads.green, roads.seconds // self.period % 2)


@dataclass(frozen=True, eq=False)
class Greedy:
    theta: Vector

    def __call__(self, roads: Roads) -> Axes:
        levels = mdp.grade(roads.queues, roads.red_seconds)
        return mdp.greedy(self.theta, levels[None], roads.green[None]).ravel()


def explore(network: Network, size: int, seed: int, starmap: Starmap = starmap) -> mdp.Samples:
    """`size` transitions under lights that are chosen uniformly at random."""
    lengths = [min(EPISODE, size - start) for start in range(0, size, EPISODE)]
    seeds = np.random.default_rng(seed).integers(2**62, size=len(lengths)).tolist()
    episodes = starmap(partial(_episode, network), zip(lengths, seeds, strict=True))
    return mdp.Samples(*map(np.concatenate, zip(*episodes, strict=True)))


def _episode(network: Network, length: int, seed: int) -> mdp.Samples:
    random, transitions = np.random.default_rng(seed + 1), []
    with network.simulate(length * DECISION_SECONDS, seed) as roads:
        after = mdp.grade(roads.queues, roads.red_seconds)
        for action in random.integers(2, size=(length, len(roads.green)), dtype=np.int8):
            before, cost = after, mdp.cost(roads.queues, roads.red_seconds)
            roads.step(action)
            after = mdp.grade(roads.queues, roads.red_seconds)
            transitions.append((before, action, cost, after))
    return mdp.Samples(*map(np.array, zip(*transitions, strict=True)))


def arrivals(network: Network, controller: Controller, seconds: int, seed: int) -> list[int]:
    """The total of arrived road users (TAR) after each decision."""
    totals = []
    with network.simulate(seconds, seed) as roads:
        while roads.seconds < seconds:
            roads.step(controller(roads))
            totals.append(roads.arrived)
    return totals


def side_by_side(samples: mdp.Samples, districts: int, size: int, seed: int) -> mdp.Samples:
    """A batch for a town of unconnected `districts`, each at a moment drawn from `samples`.

    It is as wide as the batch of a grid with that many more junctions, at no cost in simulation.
    """
    rows = np.random.default_rng(seed).integers(len(samples.costs), size=(size, districts))
    return mdp.Samples(
        samples.levels[rows].reshape(size, -1),
        samples.actions[rows].reshape(size, -1),
        samples.costs[rows].sum(axis=1),
        samples.next_levels[rows].reshape(size, -1),
    )
