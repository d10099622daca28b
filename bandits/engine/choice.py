"""From a pool's scores to a choice and its probability."""

from bandits.arrays import Indices, Vector
from bandits.batch import Batch
from bandits.draws import mix, uniform
from bandits.jit import inline, view

# Scores this close are tied. Scores that are equal on paper differ by rounding, and the order in
# which a file lists its features must not pick the winner.
_TIE = 1e-11
EXPLORING, _LOTTERY, SCORING = 0, 1, 2  # an event's independent streams of random numbers


@inline
def beats(score: float, other: float) -> bool:
    return score - other > _TIE * abs(other)


@view
def pool_of(batch: Batch, event: int) -> Indices:
    pool = batch.pools[event]
    return batch.pool_items[batch.pool_starts[pool] : batch.pool_starts[pool + 1]]


@inline
def settle(
    batch: Batch, pool: Indices, scores: Vector, draw: int, explore: float
) -> tuple[int, float, int]:
    """The place chosen, the best score and how many arms have it. Ties are made exact."""
    best = scores[0]
    for place in range(len(pool)):
        best = max(best, scores[place])
    exploring = uniform(mix(draw, EXPLORING)) < explore
    lottery = mix(draw, _LOTTERY)
    chosen, highest, ties = 0, -1.0, 0
    for place in range(len(pool)):
        tied = not beats(best, scores[place])
        if tied:
            scores[place] = best
            ties += 1
        if tied or exploring:
            ticket = uniform(mix(lottery, batch.item_keys[pool[place]]))
            if ticket > highest:
                chosen, highest = place, ticket
    return chosen, best, ties


@inline
def wins_lottery(batch: Batch, pool: Indices, item: int, draw: int) -> bool:
    """Whether `settle` would choose the item when exploring."""
    lottery = mix(draw, _LOTTERY)
    ticket = uniform(mix(lottery, batch.item_keys[item]))
    for rival in pool:  # noqa: SIM110 (Numba has no generator expressions)
        if uniform(mix(lottery, batch.item_keys[rival])) > ticket:
            return False
    return True


@inline
def chance_of(score: float, best: float, ties: int, arms: int, explore: float) -> float:
    return explore / arms + ((1.0 - explore) / ties if score == best else 0.0)
