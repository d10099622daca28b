"""The trace: a CSV file with a row for each matched event, one policy after another."""

import contextlib
import re
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import IO

from bandits.arrays import Flags
from bandits.errors import InputError
from bandits.files import replacing
from replay.engine.steps import Step

_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")


class Trace(contextlib.ExitStack):
    """Policies run at their own pace, so each has a temporary file until the end."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self._parts: list[IO[str]] = []

    def recorder(self, policy: str) -> Callable[[Step, Flags], None]:
        file = tempfile.TemporaryFile("w+", encoding="utf-8", newline="")  # noqa: SIM115
        part = self.enter_context(file)
        self._parts.append(part)
        name = _cell(policy)

        def record(step: Step, matched: Flags) -> None:
            events, places = step.events, matched.nonzero()[0]
            if events.counts is not None:
                raise InputError("--trace lists single events, which a table of counts lacks.")
            shown = events.places or events
            items, rewards = shown.shown[places].tolist(), shown.rewards[places].tolist()
            places = places if events.places is None else events.places.slates[places]
            arms = {item: _cell(events.item_ids[item]) for item in set(items)}
            rows = zip(places.tolist(), items, rewards, strict=True)
            part.writelines(
                f"{name},{step.first + place},{arms[item]},{_number(reward)}\n"
                for place, item, reward in rows
            )

        return record

    def write(self, keep: list[bool]) -> None:
        """Write the file, from the parts of the policies that finished."""
        with replacing(self._path) as path, path.open("w", encoding="utf-8", newline="") as file:
            file.write("policy,event,arm,reward\n")
            for part, kept in zip(self._parts, keep, strict=True):
                if kept:
                    part.seek(0)
                    shutil.copyfileobj(part, file)


def _number(value: float) -> str:
    return repr(value + 0.0).removesuffix(".0")  # adding 0 turns −0 into 0


def _cell(text: str) -> str:
    """Quoted as CSV, with an apostrophe before what a spreadsheet would run as a formula."""
    runs = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r", "\n"))
    if runs and not _NUMBER.fullmatch(text):
        text = f"'{text}"
    # Semicolons and tabs too, since they are the separator in some spreadsheets.
    if re.search(r'[,;"\t\r\n]', text):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode(errors="replace").decode()
