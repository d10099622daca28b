"""What the service does, with no HTTP in it. The API and the console both call this."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from armchair.config import Config
from armchair.errors import Unavailable
from armchair.service.background import Background
from armchair.service.challengers import Challengers
from armchair.service.decisions import Decisions
from armchair.service.erasure import Erasure
from armchair.service.gateway import Gateway
from armchair.service.housekeeping import Housekeeper
from armchair.service.logs import Logs
from armchair.service.policies import Policies
from armchair.service.registry import Registry
from armchair.service.replays import Replays
from armchair.service.runner import Runner
from armchair.service.versions import Versions
from armchair.service.warning_log import WarningLog
from armchair.service.wide import WideLane
from armchair.service.writer import Writer
from armchair.store.migrate import migrate

FOLLOW_SECONDS = 0.1
"""How often a replica looks for the others' lessons, and for waits that have ended."""


class Service:
    """Its methods run on one event loop, and raise `InputError` or a `Refusal`."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.store = Gateway(config.open_database())
        self._background = Background()
        self._registry = Registry(self.store, self._background)
        self._writer = Writer(self.store)
        self._runner = Runner(config, self.store)
        self.wide = WideLane()
        self.versions = Versions(config, self.store, self._registry)
        self.policies = Policies(config, self.store, self._registry, self.versions)
        self.challengers = Challengers(self.store, self._registry, self.versions)
        self.erasure = Erasure(self.store, self._registry)
        self.decisions = Decisions(config, self.store, self._registry, self._writer, self.wide)
        self.logs = Logs(config, self.store)
        self.replays = Replays(config, self.store, self.policies, self._runner)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Load every policy, and keep the background work going until the block ends."""
        background = self._background
        housekeeper = Housekeeper(self.config, self.store, self._registry)
        try:
            await asyncio.to_thread(migrate, self.store.database)
            await self._registry.load_all()
            with contextlib.suppress(Unavailable):  # A server must start on a full disk too.
                await self.versions.keep_due()
            background.start(self._writer.run())
            background.repeat(FOLLOW_SECONDS, self._registry.follow)
            background.repeat(FOLLOW_SECONDS, self.decisions.close_due)
            background.repeat(0.5, self.challengers.advance_all)
            background.repeat(1, self.versions.keep_due)
            background.repeat(1, housekeeper.take_snapshots)
            background.repeat(1, housekeeper.follow_clock)
            background.repeat(1, WarningLog(self.store, self._registry).update)
            background.repeat(2, housekeeper.tidy)
            for _ in range(self.config.job_workers):
                background.repeat(0, self._runner.run_next)
            yield
        finally:
            await background.stop()
            await housekeeper.take_last_snapshots()
            self.store.close()
