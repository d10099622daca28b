"""Choosing, and hearing what came of it."""

import asyncio
import hashlib
import random
import struct
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import orjson

from armchair.config import Config
from armchair.errors import Conflict, NotFound
from armchair.service import split
from armchair.service.gateway import Gateway
from armchair.service.live import LivePolicy
from armchair.service.registry import Registry
from armchair.service.split import Layout
from armchair.service.wide import WideLane, is_wide
from armchair.service.writer import Writer
from armchair.store import clock, events, lessons
from armchair.store.events import Event
from armchair.store.lessons import Report
from armchair.store.names import PRINTABLE, check_id
from armchair.store.places import Places
from bandits.errors import InputError
from bandits.features import checked_number, flatten
from bandits.policy import Ranking

_CLOSED_AT_ONCE = 500
_GLANCE_SECONDS = 0.001
_SLIGHT = clock.SECOND // 10

MAX_PRODUCTS = 2_000_000
"""A shared model pairs each feature of the context with each feature of each arm."""

MAX_PLACES = 100
"""Each place is a lesson, and a policy cannot choose while it learns one event."""

_ARM_KEYS = {"id", "features"}


class Choice(NamedTuple):
    event_id: str
    arm: str
    probability: float
    scores: dict[str, float]
    runtime_ms: float
    probabilities: Sequence[float]
    """Each arm's, in the order given. Empty unless `every_chance` was asked for."""
    policy: str
    """The one that chose: the policy that was asked, or its challenger."""
    ranking: Sequence[tuple[str, float | None]] = ()
    """Each arm from the top, and its chance at that place. Empty for a single choice."""


class Decisions:
    def __init__(
        self, config: Config, store: Gateway, registry: Registry, writer: Writer, lane: WideLane
    ) -> None:
        self._max_pool = config.max_pool
        self._store = store
        self._registry = registry
        self._writer = writer
        self._lane = lane
        self._latest = 0

    async def choose(
        self,
        name: str,
        context: Any,
        arms: Sequence[Any],
        event_id: str | None = None,
        *,
        user: str | None = None,
        layout: Layout | None = None,
        every_chance: bool = False,
        deferred: bool = False,
    ) -> Choice:
        """Choose an arm, or with a `layout` a ranking, and return once the decision is durable.

        `context` and `arms` are parsed JSON that `parse_json` let through.
        A `deferred` event is learned only if it is activated.
        """
        live = await self._registry.ready(name)
        while self._is_busy(live):
            await asyncio.sleep(_GLANCE_SECONDS)
        now = self._next_moment()
        if event_id is None:
            # Ids that rise with time are added at the end of the index, which is cheap.
            event_id = f"{now:014x}{random.getrandbits(72):018x}"
        else:
            check_id(event_id, "event_id")
        if user is not None:
            check_id(user, "user")

        sent = {"context": context, "arms": arms}
        if layout:
            _check_count(layout.size, len(arms))
            sent |= {"count": layout.size, "excluded": layout.excluded, "slots": layout.slots}
        request = orjson.dumps(sent | {"deferred": deferred} if every_chance or deferred else sent)
        serving, asked = live.serving, split.Asked(context, arms, _draw_key(event_id), layout)
        trial, rival = live.record.running_trial, self._registry.challenger_of(live)
        challenged = trial is not None and split.place(trial, user, event_id)[0]
        paired = live.model.settings.needs_arm_features or (
            rival is not None and rival.model.settings.needs_arm_features
        )

        def decide() -> tuple[split.Served, float]:
            _check_arms(context, arms, self._max_pool, paired)
            started = time.perf_counter_ns()
            if trial and rival:
                served = split.serve_in_trial(live, rival, trial.share, challenged, asked)
            else:
                served = split.serve(live, asked)
            return served, (time.perf_counter_ns() - started) / 1e6

        if is_wide(request, paired) or (
            layout and layout.excluded and is_wide(request, times=layout.size)
        ):
            (chooser, version, decision), runtime_ms = await self._lane.run(decide)
            if not is_wide(orjson.dumps(context)):
                chooser.features.see(context)
            now = self._next_moment()  # Its wait for a reward starts after its wait for a turn.
        else:
            (chooser, version, decision), runtime_ms = decide()
            self._lane.note_narrow()
            chooser.features.see(context)

        scores, summed, default = decision.scores, serving.rewards == "sum", serving.default_reward
        probabilities: Sequence[float] = ()
        if isinstance(decision, Ranking):
            top, chance = decision.places[0], decision.prefix_probabilities[0]
            chances = decision.probabilities, decision.prefix_probabilities
            places = Places(decision.places, *chances, [None] * len(decision.places), default)
            default = None if default is None else places.total
        else:
            top, chance, places = decision.position, decision.probability, None
            probabilities = decision.probabilities if every_chance else ()
        event = Event(
            event_id,
            live.record.id,
            now,
            now + int(serving.reward_wait_seconds * clock.SECOND),
            top,
            chance,
            runtime_ms,
            default,
            default is not None or summed or places is not None,
            not deferred,
            None,
            None,
            request,
            struct.pack(f"<{len(scores) + len(probabilities)}d", *scores.values(), *probabilities),
            chooser.record.id,
            version,
            None if chooser is live else chooser.record.name,
            user,
            trial.id if trial and rival else None,
            b"[]" if summed else None,
            places.to_bytes() if places else None,
        )
        try:
            stored = await self._writer.add(event)
        except NotFound:  # Another replica deleted the policy, and may have created it anew.
            await self._registry.caught_up(name)
            return await self.choose(
                name,
                context,
                arms,
                event_id,
                user=user,
                layout=layout,
                every_chance=every_chance,
                deferred=deferred,
            )
        ids = list(scores)
        if stored is not event:
            return _repeat(stored, event, ids, name)
        policy, ranking = chooser.record.name, _ranking(places, ids) if places else ()
        return Choice(
            event_id, ids[top], chance, scores, runtime_ms, probabilities, policy, ranking
        )

    async def uses_arm_features(self, name: str) -> bool:
        live = await self._registry.ready(name)
        sides = live, self._registry.challenger_of(live)
        return any(side.model.settings.reads_arm_features for side in sides if side)

    async def reward(
        self, event_id: str, reward: float, reward_id: str | None = None, arm: str | None = None
    ) -> None:
        """Return once the reward is durable and, if it is learned on arrival, learned here."""
        if reward_id is not None:
            check_id(reward_id, "id")
        await self._report(event_id, checked_number(reward, "reward"), reward_id, arm)

    async def arms_by_slot(self, event_id: str) -> dict[str, str]:
        """What a ranking showed at the places that its `Layout` named."""
        _check_could_exist(event_id)
        event = (await self._store.read(events.find, [event_id])).get(event_id)
        if event is None:
            raise NotFound(f'event_id: there is no event "{event_id}".')
        slots = orjson.loads(event.request).get("slots") or ()
        return dict(zip(slots, event.arm_ids(event.places), strict=False))

    async def activate(self, event_id: str) -> None:
        await self._report(event_id, None)

    async def close_due(self) -> None:
        """Close every event whose wait has ended by now."""
        now = clock.now()
        while await self._store.read(lessons.any_due, now):
            closed = await self._store.write(lessons.close_due, now, _CLOSED_AT_ONCE)
            if not closed:  # Another replica is closing them.
                return
            await self._registry.teach(closed)

    def _is_busy(self, live: LivePolicy) -> bool:
        """A thread is saving or teaching the model. To wait for it there would stop the loop."""
        rival = self._registry.challenger_of(live)
        return live.model.is_busy or (rival is not None and rival.model.is_busy)

    def _next_moment(self) -> int:
        """The time, kept rising through a tie or a slight correction, but not through a step."""
        now = clock.now()
        self._latest = self._latest + 1 if 0 <= self._latest - now < _SLIGHT else now
        return self._latest

    async def _report(
        self,
        event_id: str,
        reward: float | None,
        reward_id: str | None = None,
        arm: str | None = None,
    ) -> None:
        _check_could_exist(event_id)
        event = await self._writer.report(Report(event_id, reward, clock.now(), reward_id, arm))
        await self._registry.teach([event])


def _check_could_exist(event_id: str) -> None:
    if not PRINTABLE.fullmatch(event_id):
        raise NotFound("event_id: no event can have this id.")


def _check_count(count: int, offered: int) -> None:
    if MAX_PLACES < count <= offered:  # The policy itself refuses more than are on offer.
        raise InputError(f"count: a ranking has up to {MAX_PLACES} places, found {count:,}.")


def _ranking(places: Places, ids: Sequence[str]) -> list[tuple[str, float | None]]:
    chances: Sequence[float | None] = places.probabilities or [None for _ in places.choices]
    return [(ids[choice], chance) for choice, chance in zip(places.choices, chances, strict=True)]


def _draw_key(event_id: str) -> int:
    """Random draws follow from the event's id, so every replica would draw the same."""
    digest = hashlib.blake2b(event_id.encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


def _repeat(stored: Event, sent: Event, arms: list[str], name: str) -> Choice:
    """The answer that the first request with this id got."""
    same_request = stored.request == sent.request or (
        orjson.loads(stored.request) == orjson.loads(sent.request)
    )
    if (stored.policy_id, stored.user_id) != (sent.policy_id, sent.user_id) or not same_request:
        raise Conflict(
            f'event_id: "{sent.event_id}" was used for another policy, user, context, arms or '
            "count. Give each decision an id of its own."
        )
    numbers = struct.unpack(f"<{len(stored.numbers) // 8}d", stored.numbers)
    scores = dict(zip(arms, numbers, strict=False))
    arm, probabilities = arms[stored.choice], numbers[len(arms) :]
    return Choice(
        sent.event_id,
        arm,
        stored.probability,
        scores,
        stored.runtime_ms,
        probabilities,
        stored.challenger or name,
        _ranking(stored.places, arms) if stored.ranking else (),
    )


def _check_arms(context: Any, arms: Sequence[Any], max_pool: int, paired: bool) -> None:
    """Features are checked even if this policy ignores them, since the log must replay."""
    if len(arms) > max_pool:
        raise InputError(f"arms: expected at most {max_pool:,}, found {len(arms):,}.")
    features = 0
    for place, arm in enumerate(arms):
        if type(arm) is str and arm:
            continue
        name = arm
        if type(arm) is dict:
            if unknown := arm.keys() - _ARM_KEYS:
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
