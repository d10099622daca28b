"""Contextual-bandit policies.

>>> from bandits import create
>>> policy = create("linucb:kappa=0.5")
>>> policy.learn({"device": "phone"}, "sport", reward=1)
>>> policy.choose({"device": "phone"}, ["news", "sport"])
'sport'
"""

from typing import TYPE_CHECKING

from bandits.lazy import lazy_exports

if TYPE_CHECKING:
    from bandits.engine.compiled import CompiledPolicy, create
    from bandits.errors import InputError
    from bandits.features import CONSTANT, Arm
    from bandits.limits import Limits
    from bandits.modelfile import load
    from bandits.policy import Decision, Policy, Ranking
    from bandits.warmup import warm_up

__all__ = [
    "CONSTANT",
    "Arm",
    "CompiledPolicy",
    "Decision",
    "InputError",
    "Limits",
    "Policy",
    "Ranking",
    "create",
    "load",
    "warm_up",
]

# Imported on first use: the command line needs `bandits.errors` without waiting for Numba.
_HOMES = {
    "CONSTANT": "features",
    "Arm": "features",
    "CompiledPolicy": "engine.compiled",
    "Decision": "policy",
    "InputError": "errors",
    "Limits": "limits",
    "Policy": "policy",
    "Ranking": "policy",
    "create": "engine.compiled",
    "load": "modelfile",
    "warm_up": "warmup",
}
__getattr__ = lazy_exports(__name__, _HOMES)
