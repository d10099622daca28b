"""Each policy's warnings in the server's log: once, and again only after they had gone."""

import logging
import time

from armchair.service import statistics
from armchair.service.gateway import Gateway
from armchair.service.registry import Registry

_SECONDS_BETWEEN_FULL_ROUNDS = 60

logger = logging.getLogger("armchair")


class WarningLog:
    def __init__(self, store: Gateway, registry: Registry) -> None:
        self._store = store
        self._registry = registry
        self._logged: dict[int, set[str]] = {}
        self._looked_at: dict[int, tuple[int, set[str]]] = {}
        self._next_full_round = 0.0

    async def update(self) -> None:
        """Look at the policies that have changed, and now and then at all."""
        if time.monotonic() > self._next_full_round:
            self._next_full_round = time.monotonic() + _SECONDS_BETWEEN_FULL_ROUNDS
            self._looked_at.clear()
        for live in self._registry.by_name.values():
            record, stage = live.record, (live.lesson, set(live.warnings))
            if self._looked_at.get(record.id) == stage:
                continue
            warnings = await statistics.warnings_of(self._store, live)
            for topic in warnings.keys() - self._logged.get(record.id, set()):
                logger.warning(warnings[topic], extra={"policy": record.name})
            self._logged[record.id], self._looked_at[record.id] = set(warnings), stage
