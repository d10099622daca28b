"""Random numbers for whole arrays, each a function of its key alone."""

import numpy as np

from bandits.arrays import Keys, Offsets, Vector

_SAMPLING = 1


def draws(keys: Keys, stream: int) -> Vector:
    """A number in [0, 1) for each key, by SplitMix64's finaliser, as in `bandits.draws`."""
    bits = keys.astype(np.uint64) + np.uint64((stream + 1) * 0x9E3779B97F4A7C15 % 2**64)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**53)


def sampling_draws(order: Offsets) -> Vector:
    """By their numbers in the log. A sample is the events whose draws are lowest."""
    return draws(order, _SAMPLING)
