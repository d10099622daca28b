"""Puts the report's sections together."""

from collections.abc import Sequence
from pathlib import Path

from replay.logs.sources.checksums import checksum
from replay.report import details
from replay.report.heat import heat_maps
from replay.report.standings import Json, Standings
from replay.report.templating import environment


def render(result: Json, command: str, files: Sequence[str | Path] = ()) -> str:
    """`result` is the command's JSON. `files` are read only for their checksum."""
    standings = Standings(result)
    page = environment().get_template("report.html")
    return page.render(
        result=result,
        standings=standings,
        heat=heat_maps(standings),
        so_far=details.so_far(standings),
        periods=details.periods(standings),
        choices=details.choices(standings),
        segments=details.segments(standings),
        command=command,
        checksum=checksum([Path(file) for file in files]),
        file_count=len(files),
    )
