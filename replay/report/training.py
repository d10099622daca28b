"""The report of `armchair train`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from replay.logs.sources.checksums import checksum
from replay.report.templating import environment


def render(result: dict[str, Any], command: str, files: Sequence[str | Path] = ()) -> str:
    """`result` is the command's JSON. `files` are read only for their checksum."""
    page = environment().get_template("training_report.html")
    return page.render(result=result, command=command, checksum=checksum(list(map(Path, files))))
