"""Creating, inspecting and deleting live policies."""

import asyncio
import logging
from collections.abc import AsyncIterator, Mapping
from datetime import datetime
from typing import Any

import orjson
from sqlalchemy import Connection

import bandits
from armchair.config import MB, Config
from armchair.errors import Conflict, TooLarge
from armchair.service import statistics
from armchair.service.export import export
from armchair.service.gateway import Gateway
from armchair.service.registry import Registry
from armchair.service.shapes import (
    AS_PERSONALIZER_DID,
    ArmState,
    Change,
    Period,
    PolicyState,
    Serving,
)
from armchair.service.versions import Versions
from armchair.service.warmup import warm_up
from armchair.store import changes, clock, events, policies
from armchair.store.names import check_policy_name
from bandits import spec
from bandits.engine.compiled import CompiledPolicy
from bandits.errors import InputError

logger = logging.getLogger("armchair")


class Policies:
    def __init__(
        self, config: Config, store: Gateway, registry: Registry, versions: Versions
    ) -> None:
        self._config = config
        self._store = store
        self._registry = registry
        self._versions = versions
        self._limits = bandits.Limits(
            arms=config.max_arms,
            features=config.max_features,
            memory_mb=config.max_policy_mb,
            forget=True,
        )

    async def create(self, name: str, settings: spec.Settings, serving: Serving) -> bool:
        """Create a policy that has learned nothing. False if it exists with these settings."""
        check_policy_name(name)

        def write(connection: Connection, model: CompiledPolicy) -> bool:
            existing = self._hold(connection, name)
            if existing is None:
                self._versions.install(
                    connection, name, model, model.to_bytes(), serving, "creation", "Created"
                )
                return True
            if spec.validate(existing.settings) != settings or (
                Serving(**existing.serving).model_dump() != serving.model_dump()
            ):
                raise Conflict(
                    f'name: the policy "{name}" exists with other settings. '
                    "Use another name, or delete it first."
                )
            return False

        model = await asyncio.to_thread(bandits.create, settings, limits=self._limits)
        await warm_up(model)
        created = await self._store.write(write, model)
        await self._registry.caught_up(name)
        if created:
            logger.info("policy created", extra={"policy": name, "spec": settings.spec})
        return created

    async def install(
        self,
        name: str,
        model_file: bytes,
        serving: Serving,
        replace: bool = False,
        cause: str = "upload",
    ) -> bool:
        """Serve a trained model. False if it replaced another.

        A replaced policy keeps its log, its waiting events, and what `serving` does not state.
        """
        check_policy_name(name)
        model = await asyncio.to_thread(bandits.load, model_file, limits=self._limits)
        if model.nbytes > self._limits.memory_bytes:
            raise TooLarge(
                f"model: it takes {model.nbytes / MB:,.0f} MB, and a live policy may take "
                f"{self._config.max_policy_mb:,}. Raise ARMCHAIR_MAX_POLICY_MB."
            )
        await warm_up(model)  # Until then, a model that it replaces goes on learning.
        snapshot = await asyncio.to_thread(model.to_bytes)
        if replace:
            await self._versions.keep_outgoing(name)

        def write(connection: Connection) -> bool:
            existing = self._hold(connection, name)
            if existing and not replace:
                raise Conflict(
                    f'name: the policy "{name}" exists. '
                    "Use another name, or set replace to true to give it this model."
                )
            # Personalizer's clients report clicks alone, so its policy needs a default reward.
            usual = AS_PERSONALIZER_DID if name == self._config.personalizer_policy else Serving()
            kept = existing.serving if existing else usual.given()
            merged, text = Serving(**kept | serving.given()), cause.capitalize()
            self._versions.install(connection, name, model, snapshot, merged, cause, text)
            return existing is None

        created = await self._store.write_model(2 * len(snapshot), write)
        await self._registry.caught_up(name)
        details = {"policy": name, "spec": model.settings.spec, "replaced": not created}
        logger.info("model installed", extra=details)
        return created

    async def adjust(
        self, name: str, serving: Serving, keys: Mapping[str, Any] | None = None
    ) -> None:
        """Change what `serving` states, and `keys` such as kappa. What was learned stays."""
        if keys:
            while not await self._retune(name, serving, keys):
                pass
            await self._registry.caught_up(name)
        else:
            await self._store.write(_adjust, (await self._registry.current(name)).record, serving)
            await self._registry.refresh()

    async def delete(self, name: str) -> None:
        """Delete a policy, what it learned and its log."""
        await self._registry.current(name)
        await self._store.free(policies.retire, name)
        await self._registry.refresh()
        logger.info("policy deleted", extra={"policy": name})

    async def get(self, name: str) -> PolicyState:
        live = await self._registry.current(name)
        return (await statistics.describe(self._store, [live]))[0]

    async def all(self, limit: int | None = None, offset: int = 0) -> list[PolicyState]:
        """In order of name."""
        await self._registry.refresh()
        page = list(self._registry.by_name.values())[offset:][:limit]
        return await statistics.describe(self._store, page, patient=False)

    def names(self) -> list[str]:
        return list(self._registry.by_name)

    async def latest_features(self, name: str) -> set[str]:
        """The features of the latest contexts, in its log and in those that it challenges."""
        own = (await self._registry.current(name)).record.id
        records = [live.record for live in self._registry.by_name.values()]
        challenged = [each.id for each in records if each.trial and each.trial.challenger_id == own]
        return await self._store.read(statistics.features, [own, *challenged])

    async def latest_request(self, name: str) -> tuple[Any, list[Any], int | None] | None:
        """The context, the arms and any `count` of the policy's latest decision."""
        live = await self._registry.current(name)
        event = await self._store.read(events.newest, live.record.id)
        request = event and orjson.loads(event.request)
        return (request["context"], request["arms"], request.get("count")) if request else None

    async def history(self, name: str, since: datetime | None = None) -> list[Period]:
        """Traffic and CTR over time, in at most 200 periods. Empty periods are left out."""
        live = await self._registry.current(name)
        start = clock.from_datetime(since) if since else 0
        return await self._store.read(statistics.history, live.record.id, start)

    async def arms(self, name: str) -> list[ArmState]:
        """Over the latest decisions, the most shown first."""
        live = await self._registry.current(name)
        return await self._store.read(statistics.arms, live.record.id)

    async def changes(self, name: str) -> list[Change]:
        """What was done to the policy, oldest first."""
        live = await self._registry.current(name)
        return [
            Change(time=clock.to_datetime(time), kind=kind, text=text)
            for time, kind, text in await self._store.read(changes.every, live.record.id)
        ]

    async def model_file(self, name: str) -> bytes:
        live = await self._registry.caught_up(name)
        return (await live.snapshot()).model

    async def export(
        self, name: str, since: datetime | None = None, until: datetime | None = None
    ) -> AsyncIterator[bytes]:
        """The policy's log as JSON Lines, from `since` up to but not including `until`."""
        live = await self._registry.current(name)
        start, end = (clock.from_datetime(moment) if moment else None for moment in (since, until))
        return self._store.stream(export(self._store.database, live.record.id, start, end))

    async def _retune(self, name: str, serving: Serving, keys: Mapping[str, Any]) -> bool:
        """False if the model was replaced or saved meanwhile, so that nothing was changed."""
        live = await self._registry.caught_up(name)
        snapshot = await live.snapshot()
        model = await asyncio.to_thread(bandits.load, snapshot.model)
        if keys.get("kind", model.settings.kind) != model.settings.kind:
            raise InputError(
                f'kind: "{name}" is {model.settings.kind}, and that cannot change. Create another '
                "policy, and make it this one's challenger."
            )
        settings = spec.validate(model.settings.model_dump() | dict(keys))
        if settings == model.settings:
            await self._store.write(_adjust, live.record, serving)
            return True
        model = await asyncio.to_thread(model.retuned, settings)
        file = await asyncio.to_thread(model.to_bytes)
        await self._versions.keep_outgoing(name)

        def write(connection: Connection) -> bool:
            record = policies.hold_one(connection, live.record)
            saved = policies.snapshot_lesson(connection, record.id, lock=True)
            if record.revision != snapshot.revision or saved > snapshot.lesson:
                return False
            merged, cause = _adjust(connection, record, serving), ("settings", "Retuned")
            self._versions.install(
                connection, name, model, file, merged, *cause, record.inherited, snapshot.lesson
            )
            return True

        return await self._store.write_model(2 * len(file), write)

    def _hold(self, connection: Connection, name: str) -> policies.Record | None:
        """The policy of this name if there is one. Otherwise, check that there is room for it."""
        records = {record.name: record for record in policies.hold(connection)}
        if name not in records and len(records) >= self._config.max_policies:
            raise Conflict(
                f"name: the service holds {len(records)} policies, which is its limit. "
                "Delete one, or raise ARMCHAIR_MAX_POLICIES."
            )
        return records.get(name)


def _adjust(connection: Connection, known: policies.Record, serving: Serving) -> Serving:
    before = Serving(**policies.hold_one(connection, known).serving).model_dump()
    after = before | serving.given()
    changed = [
        f"{key} from {orjson.dumps(before[key]).decode()} to {orjson.dumps(value).decode()}"
        for key, value in after.items()
        if value != before[key]
    ]
    if changed:
        policies.set_serving(connection, known.id, after)
        changes.add(connection, known.id, "settings", f"Changed {', and '.join(changed)}.")
    return Serving(**after)
