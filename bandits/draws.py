"""Random numbers that are functions of a key, so that none depends on what was drawn before."""

import math

import numpy as np

from bandits.jit import inline


@inline
def mix(key: int, other: int) -> int:
    """A new 64-bit key from two, by SplitMix64's finaliser (Steele, Lea and Flood, 2014)."""
    bits = np.uint64(key) + (np.uint64(other) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits ^ (bits >> np.uint64(31)))  # type: ignore[return-value]


@inline
def uniform(key: int) -> float:
    """A number in [0, 1), from a key that `mix` made."""
    return ((key >> 11) & (2**53 - 1)) / 2.0**53


@inline
def below(key: int, count: int) -> int:
    """A whole number in [0, count), from a key that `mix` made."""
    return int(uniform(key) * count)


@inline
def normal(key: int) -> float:
    """A standard normal number (Box–Muller), from a key that `mix` made."""
    radius = math.sqrt(-2.0 * math.log(1.0 - uniform(key)))
    return radius * math.cos(2.0 * math.pi * uniform(mix(key, 0)))
