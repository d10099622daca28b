"""Readers that turn click logs into batches of events."""

from replay.logs.log import Log, open_log
from replay.logs.options import ReadOptions
from replay.logs.previews import Preview, preview
from replay.logs.source import File

__all__ = ["File", "Log", "Preview", "ReadOptions", "open_log", "preview"]
