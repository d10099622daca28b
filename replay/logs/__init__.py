"""Click logs, read on one path.

A file (`sources`) becomes Polars frames (`formats`), which become batches of events (`frames`).
"""

from typing import TYPE_CHECKING

from bandits.lazy import lazy_exports

if TYPE_CHECKING:
    from replay.logs.log import Log, open_log
    from replay.logs.options import ReadOptions
    from replay.logs.previews import Preview, preview
    from replay.logs.scanning import scan
    from replay.logs.sources.file import File

__all__ = ["File", "Log", "Preview", "ReadOptions", "open_log", "preview", "scan"]

# Imported on first use: `armchair --help` needs the options without waiting for the readers.
_HOMES = {
    "File": "sources.file",
    "Log": "log",
    "Preview": "previews",
    "ReadOptions": "options",
    "open_log": "log",
    "preview": "previews",
    "scan": "scanning",
}
__getattr__ = lazy_exports(__name__, _HOMES)
