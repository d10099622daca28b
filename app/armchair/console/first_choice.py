"""A request to show on a policy's page. It is never made up, since the policy would learn it."""

import json
import shlex
from typing import Any, NamedTuple

from armchair.console.pages import Fields
from armchair.errors import NotFound
from armchair.service import Service
from armchair.service.shapes import PolicyState
from bandits import spec

_LONGEST_COMMAND = 2000
# It is not JSON, so it is refused until it has been filled in.
_TO_FILL_IN = '{"context": {YOUR_FEATURES}, "arms": [YOUR_ARMS]%s}'


class Example(NamedTuple):
    context: Any
    arms: list[Any]
    places: int | None = None  # of a ranking

    @property
    def ranks(self) -> bool:
        return (self.places or 1) > 1

    def fields(self) -> Fields:
        """What the form for trying a choice holds at first."""
        listed = "\n".join(self.arms) if all(map(_fits_a_line, self.arms)) else _json(self.arms)
        return Fields(context=[_json(self.context)], arms=[listed], count=[str(self.places or "")])

    def for_shell(self) -> str:
        count = {"count": self.places} if self.places else {}
        body = json.dumps({"context": self.context, "arms": self.arms, **count})
        blank = _TO_FILL_IN % (f', "count": {self.places}' if self.places else "")
        return shlex.quote(body if self.arms and len(body) <= _LONGEST_COMMAND else blank)


async def example_for(service: Service, policy: PolicyState, job_id: str) -> Example:
    """A request that the policy has served, or one like the log that it was trained on, or none."""
    if served := await service.policies.latest_request(policy.name):
        return Example(*served)
    context, arms, places = await _trained_on(service, job_id) or Example({}, [])
    if spec.validate({"kind": policy.kind, **(policy.model_extra or {})}).needs_arm_features:
        arms = [{"id": arm, "features": {}} for arm in arms]
    return Example(context, arms, places and min(places, len(arms)))


async def _trained_on(service: Service, job_id: str) -> Example | None:
    try:
        result = (await service.replays.get(job_id)).result
    except NotFound:
        return None
    if result is None:
        return None
    context: dict[str, Any] = {}
    places = round(result["log"].get("places") or 0) or None
    if explanation := result.get("explanation"):
        for condition in (each for rule in explanation["rules"] for each in rule["when"]):
            column, equals, value = condition.partition(" = ")
            if equals:
                context.setdefault(column, {"0": 0, "1": 1}.get(value, value))
        return Example(context, [each["arm"] for each in explanation["arms"][:6]], places)
    for segment in result.get("segments", ()):
        column, _, value = segment["feature"].partition("=")
        context.setdefault(column, value or 1)
    return Example(context, [choice["arm"] for choice in result["log"]["choices"][:6]], places)


def _fits_a_line(arm: Any) -> bool:
    return isinstance(arm, str) and arm.isprintable() and arm == arm.strip() and arm[:1] != "["


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
