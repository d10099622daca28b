"""ZOZO's Open Bandit Dataset (Saito, Aihara, Matsutani and Narita, arXiv:2008.07146)."""

import re
from pathlib import Path
from typing import Any, ClassVar

from replay.logs.options import ReadOptions
from replay.logs.source import File, Source
from replay.logs.tables.columns import folded
from replay.logs.tables.dialect import sniff
from replay.logs.tables.reader import TableReader

_HEADER = {"item_id", "click", "propensity_score", "position", "user_feature_0"}


class OpenBandit(TableReader):
    defaults: ClassVar[dict[str, Any]] = {
        "arm": "item_id",
        "reward": "click",
        "propensity": "propensity_score",
        "context": ("user_feature_*", "position"),
    }

    @classmethod
    def recognises(cls, source: Source) -> bool:
        dialect = "propensity" in source.head.lower() and sniff(source.head, ReadOptions())
        return bool(dialect and set(map(folded, dialect.names)) >= _HEADER)

    def arm_features_source(self) -> Source | None:
        """Unless one is named, the file of items beside the log, if all logs have the same one."""
        if named := super().arm_features_source():
            return named
        found = {_items_beside(source) for source in self.sources}
        path = found.pop() if len(found) == 1 else None
        return None if path is None else Source(File(path))


def _items_beside(log: Source) -> Path | None:
    if log.alone:
        return None
    campaign = re.split(r"[-_]", log.path.name.partition(".")[0])[-1]
    beside = (log.path.with_name(name) for name in ("item_context.csv", f"items-{campaign}.csv"))
    return next((path for path in beside if path.is_file()), None)
