"""The log that the service exports."""

from typing import Any, ClassVar

from replay.logs.source import Source
from replay.logs.tables.objects import objects_in
from replay.logs.tables.reader import TableReader

_KEYS = {"context", "arms", "arm", "probability", "reward"}


class ServiceLog(TableReader):
    defaults: ClassVar[dict[str, Any]] = {"pool": "arms", "context": ("context",)}
    reward_may_lack = True
    checks_categories = False  # they are what the live policy saw, slips and all

    @classmethod
    def recognises(cls, source: Source) -> bool:
        return any(record.keys() >= _KEYS for record in objects_in(source.first_lines))
