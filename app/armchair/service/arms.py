"""Checks on the arms of a request, beyond those that every policy makes."""

from collections.abc import Sequence
from typing import Any

from bandits.errors import InputError
from bandits.features import flatten

MAX_PRODUCTS = 2_000_000
"""A shared model pairs each feature of the context with each feature of each arm."""

_KEYS = {"id", "features"}


def check_arms(context: Any, arms: Sequence[Any], max_pool: int, paired: bool) -> None:
    """Features are checked even if this policy ignores them, since the log must replay."""
    if len(arms) > max_pool:
        raise InputError(f"arms: expected at most {max_pool:,}, found {len(arms):,}.")
    features = 0
    for place, arm in enumerate(arms):
        if type(arm) is str and arm:
            continue
        name = arm
        if type(arm) is dict:
            if unknown := arm.keys() - _KEYS:
                raise InputError(f'arms.{place}: unknown key "{min(unknown)}". Use id, features.')
            name = arm.get("id")
            features += len(flatten(arm.get("features"), f"arms.{place}.features"))
        if type(name) not in (str, int) or name == "":
            raise InputError(
                f'arms.{place}: expected an id, or {{"id": …, "features": …}}. '
                "An id is a whole number, or text that is not empty."
            )
    if paired and len(flatten(context)) * (features + len(arms)) > MAX_PRODUCTS:
        raise InputError(
            f"arms: their features times the context's may be up to {MAX_PRODUCTS:,}. Send fewer."
        )
