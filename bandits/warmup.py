"""Running each kernel once on made-up events, so that it is compiled before it is needed."""

import typing
from collections.abc import Iterator

import numpy as np

from bandits.engine.compiled import CompiledPolicy
from bandits.engine.single import encode
from bandits.limits import Limits
from bandits.policies.settings import Settings
from bandits.spec import KINDS, validate

_ARMS = [{"id": name, "features": {name: 1.0}} for name in "abc"]


def rehearse(settings: Settings, replay: bool = False) -> None:
    """Limits this tight make a spare policy grow, forget and, if it can, simplify itself."""
    if settings.lessons_to_halve:
        settings = settings.model_copy(update={"half_life": 1.0})
    policy = CompiledPolicy(settings, 0, Limits(arms=2, features=200, memory_mb=0.2, forget=True))
    for lesson, width in enumerate([1, 1, 1, 200, 200]):
        context = {f"{lesson}.{place}": 1.0 for place in range(width)}
        policy.learn(context, _ARMS[lesson % 3], 1.0)
        policy.decide(context, _ARMS)
        if replay:
            policy.replay(encode(context, _ARMS, True, 1.0).batch, teachable=np.zeros(1, np.bool_))


def every_variant() -> Iterator[Settings]:
    """Settings that, between them, need every kernel."""
    for kind, settings in KINDS.items():
        fields = settings.model_fields
        given = {key: "a" for key, field in fields.items() if field.is_required()}
        given |= {"half_life": "1"} if "half_life" in fields else {}
        layouts = typing.get_args(fields["model"].annotation) if "model" in fields else ()
        for layout in [{"model": layout} for layout in layouts] or [{}]:
            yield validate({"kind": kind, **given, **layout})


def warm_up() -> None:
    """Compile every policy's kernels into the cache on disk. It is quick the second time."""
    for settings in every_variant():
        rehearse(settings, replay=True)
