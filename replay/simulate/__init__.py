"""Simulated logs in the shape of Yahoo!'s R6, whose true click rates are known."""

from replay.simulate.world import World

__all__ = ["World"]
