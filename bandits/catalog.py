"""Policies by spec."""

from bandits.engine.compiled import CompiledPolicy
from bandits.limits import Limits
from bandits.policies.settings import Settings
from bandits.spec import parse


def create(spec: str | Settings, seed: int = 0, limits: Limits | None = None) -> CompiledPolicy:
    """A policy that has learned nothing, from a spec such as "linucb:kappa=0.5"."""
    settings = parse(spec) if isinstance(spec, str) else spec
    return CompiledPolicy(settings, int(seed), limits or Limits())
