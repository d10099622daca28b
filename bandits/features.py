"""Contexts and arms as users write them, turned into named numbers."""

import functools
import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from bandits.errors import InputError

CONSTANT = "__constant__"
"""The feature that is always 1. Policies add it themselves, and ignore a value given for it."""

MAX_MAGNITUDE = 1e30
"""The largest feature or reward. Below it, no sum of squares or products overflows."""

Context = Mapping[str, Any] | Sequence[float] | np.ndarray | None


class Arm(str):
    """An arm's id, which also carries the arm's features."""

    features: Mapping[str, float]

    def __new__(cls, id: str, features: Mapping[str, float] | None = None) -> Self:
        arm = super().__new__(cls, id)
        arm.features = features or {}
        return arm

    @property
    def id(self) -> str:
        return str(self)


ArmLike = str | int | Mapping[str, Any]


@functools.lru_cache(maxsize=1 << 15)
def key_of(name: str) -> int:
    """The 64-bit key by which kernels know a feature or an arm."""
    digest = hashlib.blake2b(name.encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


def flatten(context: Context, where: str = "context") -> dict[str, float]:
    """Name every number in a context. Zero, false and null are the same as a missing feature.

    >>> flatten({"age": 0.3, "device": "phone", "tags": ["a", "b"], "new": True, "geo": {"x": 2}})
    {'age': 0.3, 'device=phone': 1.0, 'tags=a': 1.0, 'tags=b': 1.0, 'new': 1.0, 'geo.x': 2.0}
    >>> flatten([0.5, 0, 2])
    {'0': 0.5, '2': 2.0}
    """
    named: dict[str, float] = {}
    if isinstance(context, (dict, Mapping)):
        for name, value in context.items():
            if type(value) is float and type(name) is str and 0 < abs(value) <= MAX_MAGNITUDE:
                named[name] = value  # the usual case, without a call
            else:
                _add(named, str(name), value, where)
    elif isinstance(context, (list, tuple, np.ndarray)):
        _add(named, "", context, where)
    elif context is not None:
        raise InputError(
            f"{where}: expected named features or a list of numbers, "
            f"found {type(context).__name__}."
        )
    named.pop(CONSTANT, None)
    return named


def _add(named: dict[str, float], name: str, value: Any, where: str) -> None:
    if isinstance(value, str):
        if value:
            named[f"{name}={value}"] = 1.0
    elif isinstance(value, (float, int, np.integer, np.floating, np.bool_)):
        if value:
            named[name] = checked_number(value, where, name)
    elif isinstance(value, (dict, Mapping)):
        for inner, item in value.items():
            _add(named, f"{name}.{inner}" if name else str(inner), item, where)
    elif isinstance(value, (list, tuple, np.ndarray)):
        # Texts and objects in a list are a set. Numbers are known by their place.
        for place, item in enumerate(value):
            placed = f"{name}.{place}" if name else str(place)
            _add(named, name if isinstance(item, (str, Mapping)) else placed, item, where)
    elif value is not None:
        raise InputError(
            f"{where}.{name}: expected a number, text, a boolean or a list, "
            f"found {type(value).__name__}."
        )


def checked_number(value: Any, *where: str) -> float:
    """The value as a float, if it is finite and within `MAX_MAGNITUDE`."""
    if not -MAX_MAGNITUDE <= value <= MAX_MAGNITUDE:
        raise InputError(
            f"{'.'.join(where)}: expected a finite number within ±{MAX_MAGNITUDE:g}, "
            f"found {str(value)[:40]}."
        )
    return float(value)
