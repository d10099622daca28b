"""Find which contextual-bandit policy would have done best on a click log, and serve it.

The clients apart, the names here are the same objects as in `replay` and `bandits`. Each is
imported on first use.
"""

import importlib
from typing import TYPE_CHECKING

import bandits
import replay
from bandits.version import VERSION

__version__ = VERSION
__all__ = [
    "AsyncClient",
    "Client",
    "InputError",
    "Result",
    "create",
    "evaluate",
    "explain",
    "load",
    "scan",
    "sweep",
    "train",
]

if TYPE_CHECKING:
    from armchair.client import AsyncClient, Client
    from bandits import InputError, create, load
    from replay import Result, evaluate, explain, scan, sweep, train
else:  # Hidden from type checkers, which would else accept a misspelt name.

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module 'armchair' has no attribute {name!r}")
        if name in ("AsyncClient", "Client"):
            return getattr(importlib.import_module("armchair.client"), name)
        return getattr(bandits if name in bandits.__all__ else replay, name)

    def __dir__():
        return [*__all__, "__version__"]
