"""One policy's model in memory, kept in step with its lessons in the store."""

import asyncio
import functools
import logging
import time
from collections.abc import Sequence

import orjson

import bandits
from armchair.errors import NotFound, Unavailable
from armchair.service.gateway import Gateway
from armchair.service.shapes import Serving
from armchair.service.warmup import warm_up
from armchair.service.watch import REWARDS_KEPT, FeatureWatch, RewardWatch
from armchair.service.wide import is_wide, off_the_loop
from armchair.store import lessons, policies
from armchair.store.events import Event
from armchair.store.policies import Record, Snapshot
from bandits.engine.compiled import CompiledPolicy
from bandits.errors import InputError

_PAGE = 500
_LESSONS_TO_COMPARE = 2000
_TURN_SECONDS = 0.005
_RETRY_SECONDS = 30

logger = logging.getLogger("armchair")


class LivePolicy:
    """A model and the number of its latest lesson, which change together under one lock."""

    model: CompiledPolicy
    features: FeatureWatch

    def __init__(self, record: Record, store: Gateway) -> None:
        self.record = record
        self.serving = Serving(**record.serving)
        self.ready = False
        self.version = record.version
        self.lesson = 0
        self.snapshot_lesson = 0
        self.snapshot_time = time.monotonic()
        self.fault: str | None = None
        self._fault_time = 0.0
        self._revision = 0
        self._rewards = RewardWatch()
        self._trial_warnings: dict[str, str] = {}
        self._store = store
        self._lock = asyncio.Lock()

    def update(self, record: Record) -> None:
        if record.serving != self.record.serving:
            self.serving = Serving(**record.serving)
        if record.revision != self.record.revision:
            self.fault = None
        if record.trial != self.record.trial:
            self._trial_warnings = {}
        if record.revision == self._revision:  # Otherwise the model in use is still the old one.
            self.version = record.version
        self.record = record

    @property
    def behind(self) -> bool:
        """Whether there is something to learn that no task is learning."""
        stale = self._revision < self.record.revision or self.lesson < self.record.lessons
        return stale and not self._lock.locked()

    @property
    def is_arriving(self) -> bool:
        """Whether a task is loading its first model, which may have kernels to compile."""
        return not self.ready and self._lock.locked()

    @property
    def warnings(self) -> dict[str, str]:
        """What this process can tell without the store, by topic."""
        if self.fault or not self.ready:
            return {"fault": self.fault} if self.fault else {}
        learned = {text: text for text in self.model.warnings}
        return learned | self.features.warnings | self._trial_warnings

    def note_failed_challenger(self, name: str, error: InputError) -> None:
        self._trial_warnings = {
            "challenger": f"The challenger {name} could not serve a request: {error} This policy "
            "served in its place, so the two sides look more alike than they are."
        }

    def check_reward(self, event: Event) -> None:
        """A warning stays with the model, as the reward's effect does."""
        if event.reward and (warning := self._rewards.see(event.event_id, event.reward)):
            self.model.warn("far reward", warning)

    async def catch_up(self, lesson: int = 0, known: Sequence[Event] = ()) -> None:
        """Learn at least up to `lesson`. `known` may hold the next lessons, and saves a read."""
        async with self._lock:
            if self._revision < self.record.revision:
                await self._load()
            await self._learn(known)
            while self.lesson < (lesson or self.record.lessons):
                before = self.lesson
                await self._learn(
                    await self._store.read(lessons.after, self.record.id, before, _PAGE)
                )
                if self.lesson == before:  # Retention took the next lesson; a snapshot has it.
                    await self._load()
                if self.lesson <= before:
                    raise self._broken(f"lesson {before + 1} is not in the store")
            self.ready = True

    async def snapshot(self) -> Snapshot:
        return (await self.counted_snapshot())[0]

    async def counted_snapshot(self) -> tuple[Snapshot, int]:
        """With the number of lessons that the model holds."""
        async with self._lock:
            model = await asyncio.to_thread(self.model.to_bytes)
            return Snapshot(self.record.id, self._revision, self.lesson, model), self.model.lessons

    async def _load(self) -> None:
        if self.fault and time.monotonic() - self._fault_time < _RETRY_SECONDS:
            raise Unavailable(self.fault)
        snapshot = await self._store.read_model(
            lambda source: policies.snapshot(source, self.record.id)
        )
        if snapshot is None:
            raise NotFound(f'name: the policy "{self.record.name}" has been deleted.')
        earlier = await self._store.read(
            lessons.latest_outcomes, self.record.id, _LESSONS_TO_COMPARE, snapshot.lesson
        )
        try:
            model = await asyncio.to_thread(bandits.load, snapshot.model)
            await warm_up(model)
        except InputError as error:
            raise self._broken(str(error).rstrip(".")) from None
        self.model = model
        self.features = FeatureWatch(self.model, self.record.inherited)
        self._rewards = RewardWatch(
            [*filter(None, (outcome for _, outcome in earlier))][:REWARDS_KEPT]
        )
        self._revision, self.version, self.fault = snapshot.revision, self.record.version, None
        self.lesson = self.snapshot_lesson = snapshot.lesson

    async def _learn(self, events: Sequence[Event]) -> None:
        turn_ends = time.perf_counter() + _TURN_SECONDS
        for event in events:
            if event.lesson != self.lesson + 1 or (reward := event.outcome) is None:
                continue
            self.check_reward(event)
            if is_wide(event.request, times=len(event.places.choices)):
                await off_the_loop(functools.partial(self._learn_one, event, reward))
            else:
                self._learn_one(event, reward)
            if time.perf_counter() > turn_ends:
                await asyncio.sleep(0)
                turn_ends = time.perf_counter() + _TURN_SECONDS

    def _learn_one(self, event: Event, reward: float) -> None:
        request = orjson.loads(event.request)
        places = event.places
        # A bare id was offered with no features, which a shared model has to be told.
        offered = map(request["arms"].__getitem__, places.choices)
        arms = [arm if isinstance(arm, dict) else {"id": arm} for arm in offered]
        try:
            if event.ranking is None:
                self.model.learn(request["context"], arms[0], reward)
            else:
                self.model.learn_ranking(request["context"], arms, places.outcomes)
        except InputError as error:
            # An event from before a promotion may not suit the new model, on any replica.
            details = {"policy": self.record.name, "cause": str(error)}
            logger.warning("lesson passed over", extra=details)
        self.lesson += 1

    def _broken(self, cause: str) -> Unavailable:
        self.fault = (
            f'The policy "{self.record.name}" cannot be loaded: {cause}. '
            "Restore a backup, or replace the policy's model."
        )
        self._fault_time = time.monotonic()
        logger.error("policy failed", extra={"policy": self.record.name, "cause": cause})
        return Unavailable(self.fault)
