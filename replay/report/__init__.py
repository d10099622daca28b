"""The answer as one HTML page that opens offline, for someone who does not read JSON."""

from replay.report.page import render

__all__ = ["render"]
