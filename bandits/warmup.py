"""Running each kernel once on made-up events, so that it is compiled before it is needed."""

import typing
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from bandits.engine.compiled import rehearse
from bandits.policies.settings import Settings
from bandits.policies.trained import Trained
from bandits.spec import KINDS, validate


def every_variant() -> Iterator[Settings]:
    """Settings that, between them, need every kernel but those of a trained model."""
    for kind, settings in KINDS.items():
        fields = settings.model_fields
        given = {key: "a" for key, field in fields.items() if field.is_required()}
        given |= {"half_life": "1"} if "half_life" in fields else {}
        layouts = typing.get_args(fields["model"].annotation) if "model" in fields else ()
        for layout in [{"model": layout} for layout in layouts] or [{}]:
            yield validate({"kind": kind, **given, **layout})


def warm_up() -> None:
    """Compile every policy's kernels into the cache on disk. It is quick the second time."""
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(partial(rehearse, replay=True), [*every_variant(), Trained()]))
