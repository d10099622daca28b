"""What a live policy has learned. It takes a while to work out, so it is a page of its own."""

import asyncio
import re
import time
from datetime import datetime
from typing import NamedTuple

from fastapi import Request, Response

import replay
from armchair.api.routing import TheService
from armchair.console.pages import page, page_router
from armchair.service import Service
from armchair.service.shapes import PolicyState
from replay.training.explanation import Explanation

router = page_router()

WITHHELD = "(withheld)"

_FRESH_SECONDS = 60
_TOO_FEW_FOR_A_RULE = 0.01  # lessons, as a share of those that came with the model
_CONDITION = re.compile(r"(.*?) (=|is not|>|<=) (.*)", re.DOTALL)


class _Kept(NamedTuple):
    model: tuple[datetime, int]
    learned: int
    time: float
    explanation: Explanation


class Explanations:
    """One is worked out at a time, and then reused: the same process has choices to serve."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._kept: dict[str, _Kept] = {}

    async def of(self, service: Service, policy: PolicyState) -> Explanation:
        model = policy.created, policy.version
        async with self._turn:
            since = time.monotonic() - _FRESH_SECONDS
            self._kept = {name: each for name, each in self._kept.items() if each.time > since}
            kept = self._kept.get(policy.name)
            # A young model changes fast, so one that has learned twice as much is looked at anew.
            if kept is None or kept.model != model or policy.learned > 2 * kept.learned:
                file = await service.policies.model_file(policy.name)
                explanation = await asyncio.to_thread(lambda: replay.explain(file))
                kept = _Kept(model, policy.learned, time.monotonic(), explanation)
                self._kept[policy.name] = kept
            return kept.explanation


@router.get("/console/policies/{name}/learned")
async def what_it_learned(request: Request, name: str, service: TheService) -> Response:
    policy = await service.policies.get(name)
    whole = model = await request.app.state.explanations.of(service, policy)
    if policy.learned > _TOO_FEW_FOR_A_RULE * policy.inherited:
        model = naming_only(model, await service.policies.latest_features(name))
    return await page(request, "learned.html", policy=policy, model=model, withheld=model != whole)


def naming_only(model: Explanation, features: set[str]) -> Explanation:
    """A model outlives the events that taught it, and may hold the name of an erased user."""
    columns = {name.partition("=")[0] for name in features}

    def worded(condition: str) -> str:
        parts = _CONDITION.fullmatch(condition)
        if not parts or parts[1] not in columns:
            return WITHHELD
        is_number = parts[1] in features and (parts[2] in (">", "<=") or parts[3] in ("0", "1"))
        is_known = is_number or f"{parts[1]}={parts[3]}" in features
        return condition if is_known else f"{parts[1]} {parts[2]} {WITHHELD}"

    model = model.model_copy(deep=True)
    for rule in model.rules:
        rule.when = [*map(worded, rule.when)]
    for feature in model.features:
        if feature.name not in columns and not feature.name.endswith(" (of the arm)"):
            feature.name = WITHHELD
    return model
