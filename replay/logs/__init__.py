"""Readers that turn click logs into batches of events."""

from typing import TYPE_CHECKING

from bandits.lazy import lazy_exports

if TYPE_CHECKING:
    from replay.logs.log import Log, open_log
    from replay.logs.options import ReadOptions
    from replay.logs.previews import Preview, preview
    from replay.logs.source import File

__all__ = ["File", "Log", "Preview", "ReadOptions", "open_log", "preview"]

# Imported on first use: `armchair --help` needs the options without waiting for the readers.
_HOMES = {
    "File": "source",
    "Log": "log",
    "Preview": "previews",
    "ReadOptions": "options",
    "open_log": "log",
    "preview": "previews",
}
__getattr__ = lazy_exports(__name__, _HOMES)
