"""What the form for trying a choice holds at first, so that it works as it stands."""

import contextlib
import json
from collections.abc import AsyncGenerator, Sequence
from typing import Any, cast

from armchair.console.pages import Fields
from armchair.errors import NotFound
from armchair.service import Service
from armchair.service.shapes import Period, PolicyState
from bandits import spec


async def first_fields(
    service: Service, policy: PolicyState, periods: Sequence[Period], job_id: str
) -> Fields:
    """A request that the policy has served, or else one like the log that it was trained on."""
    served = await _served(service, policy.name, periods)
    context, arms = served or await _trained_on(service, job_id) or ({"device": "phone"}, [])
    arms = arms or ["a", "b"]
    if not served and spec.parse(policy.spec).needs_arm_features:
        arms = [{"id": arm, "features": {"rank": rank}} for rank, arm in enumerate(arms, 1)]
    listed = "\n".join(arms) if all(map(_fits_a_line, arms)) else _json(arms)
    return Fields(context=[_json(context)], arms=[listed])


async def _served(
    service: Service, name: str, periods: Sequence[Period]
) -> tuple[Any, list[Any]] | None:
    if not periods:
        return None
    log = cast(AsyncGenerator[bytes], await service.policies.export(name, periods[-1].start))
    async with contextlib.aclosing(log):
        async for part in log:
            if line := part.partition(b"\n")[0]:
                event = json.loads(line)
                return event["context"], event["arms"]
    return None


async def _trained_on(service: Service, job_id: str) -> tuple[Any, list[Any]] | None:
    try:
        result = (await service.replays.get(job_id)).result
    except NotFound:
        return None
    if result is None:
        return None
    context: dict[str, Any] = {}
    for segment in result.get("segments", ()):
        column, _, value = segment["feature"].partition("=")
        context.setdefault(column, value or 1)
    return context, [choice["arm"] for choice in result["log"]["choices"][:6]]


def _fits_a_line(arm: Any) -> bool:
    return isinstance(arm, str) and arm.isprintable() and arm == arm.strip() and arm[:1] != "["


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
