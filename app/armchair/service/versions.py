"""Keeping a policy's model as it is now, and going back to one that was kept."""

import asyncio
import contextlib
import functools
import logging
from collections.abc import Callable

from sqlalchemy import Connection

import bandits
from armchair.config import MB, Config
from armchair.errors import Conflict, NotFound, TooLarge, Unavailable, Unstorable
from armchair.service.gateway import Gateway
from armchair.service.registry import Registry
from armchair.service.shapes import Serving, VersionState
from armchair.store import changes, clock, policies, versions
from armchair.store.policies import Record
from armchair.store.versions import INTERVAL, Version
from bandits.engine.compiled import CompiledPolicy

_OUTGOING = "outgoing"

logger = logging.getLogger("armchair")


class Versions:
    def __init__(self, config: Config, store: Gateway, registry: Registry) -> None:
        self._config = config
        self._store = store
        self._registry = registry

    async def all(self, name: str) -> list[VersionState]:
        """Oldest first. The last is the current one."""
        live = await self._registry.current(name)
        return [_state(each) for each in await self._store.read(versions.every, live.record.id)]

    async def keep(self, name: str) -> VersionState:
        """Keep the model as it is now."""
        while not (kept := await self._keep(name, "request", lambda *_: True)):
            pass  # Its model was replaced meanwhile.
        return _state(kept)

    async def roll_back(self, name: str, version: int) -> None:
        """Serve a kept model again. That is a version too. The log and `Serving` stay."""
        record = (await self._registry.current(name)).record
        found = await self._store.read_model(lambda to: versions.find(to, record.id, version))
        if found is None:
            raise _no_version(name, version)
        kept, file = found
        model = await asyncio.to_thread(bandits.load, file)
        await self.keep_outgoing(name)

        def write(connection: Connection) -> None:
            serving = Serving(**policies.hold_one(connection, record).serving)
            text = f"Rolled back to version {version}"
            self.install(connection, name, model, file, serving, "rollback", text, kept.inherited)
            policies.mark_rollback(connection, record.id)

        await self._store.write_model(2 * len(file), write, urgent=True)
        await self._registry.caught_up(name)
        logger.info("policy rolled back", extra={"policy": name, "to": version})

    async def delete(self, name: str, version: int) -> None:
        record = (await self._registry.current(name)).record
        if version == record.version:
            raise Conflict("version: this is the current one. Keep a newer one first.")
        if not await self._store.free(versions.remove, record.id, version):
            raise _no_version(name, version)

    async def keep_outgoing(self, name: str) -> None:
        """Before a model is replaced, keep it if it has learned since its last version."""
        with contextlib.suppress(NotFound, Unavailable):  # A broken model can be replaced too.
            await self._keep(name, _OUTGOING, _has_learned)

    async def keep_due(self) -> None:
        """Keep the policies that have learned for long enough, and those that have no version."""
        before = clock.now() - int(self._config.version_minutes * clock.MINUTE)

        def is_due(last: Version | None, lesson: int) -> bool:
            return _has_learned(last, lesson) and (last is None or last.time <= before)

        current = await self._store.read(versions.current)
        for name, live in self._registry.by_name.items():
            last = current.get(live.record.id)
            if live.ready and not live.fault and is_due(last, live.lesson):
                with contextlib.suppress(NotFound, TooLarge, Unstorable):
                    await self._keep(name, INTERVAL if last else "upgrade", is_due)

    def install(
        self,
        connection: Connection,
        name: str,
        model: CompiledPolicy,
        file: bytes,
        serving: Serving,
        cause: str,
        text: str,
        inherited: int | None = None,
        lesson: int | None = None,
    ) -> None:
        """Give a policy this model, as a new version. Needs `policies.hold`.

        The model goes on to learn what came after `lesson`; by default, what comes from now.
        """
        inherited = model.lessons if inherited is None else inherited
        policies.recount_trials(connection, name)
        saved = policies.save(
            connection,
            name,
            file,
            lesson,
            settings=model.settings.model_dump(mode="json"),
            serving=serving.model_dump(),
            inherited=inherited,
        )
        number = self._add(
            connection, saved, cause, model.settings.spec, model.lessons, inherited
        ).version
        text = f"{text}: {model.settings.spec}, as version {number}."
        changes.add(connection, saved.policy_id, "model", text)

    async def _keep(
        self, name: str, cause: str, wanted: Callable[[Version | None, int], bool]
    ) -> Version | None:
        """`wanted` takes the current version and the latest lesson's number."""
        live = await self._registry.caught_up(name)
        if not wanted((await self._store.read(versions.current)).get(live.record.id), live.lesson):
            return None
        snapshot, learned = await live.counted_snapshot()

        def write(connection: Connection, spec: str) -> Version | None:
            record: Record = policies.hold_one(connection, live.record)
            last = versions.current(connection).get(record.id)
            if record.revision != snapshot.revision or not wanted(last, snapshot.lesson):
                return None  # Another request or replica came first.
            return self._add(connection, snapshot, cause, spec, learned, record.inherited)

        change = functools.partial(write, spec=live.model.settings.spec)
        kept = await self._store.write_model(len(snapshot.model), change, cause == _OUTGOING)
        await self._registry.refresh()
        return kept

    def _add(
        self,
        connection: Connection,
        snapshot: policies.Snapshot,
        cause: str,
        spec: str,
        learned: int,
        inherited: int,
    ) -> Version:
        policy_id, _, lesson, file = snapshot
        new = Version(policy_id, 0, clock.now(), cause, spec, lesson, learned, inherited, len(file))
        new = versions.add(connection, new, file)
        budget = self._config.max_versions, self._config.max_versions_mb * MB
        versions.prune(connection, policy_id, *budget)
        return new


def _has_learned(last: Version | None, lesson: int) -> bool:
    return last is None or last.lesson < lesson


def _no_version(name: str, version: int) -> NotFound:
    return NotFound(
        f'version: "{name}" has no version {version}. GET /v1/policies/{name}/versions lists them.'
    )


def _state(kept: Version) -> VersionState:
    return VersionState(**kept._asdict() | {"time": clock.to_datetime(kept.time)})
