"""A look at an upload, and the guesses that fill in the form for it."""

import asyncio
import contextlib
import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from armchair.console.boxes import DECODING
from armchair.console.pages import Fields
from armchair.service import Service
from armchair.service.logs import POLICY_PREFIX
from bandits.errors import InputError
from replay.logs import Preview, ReadOptions, preview

_ROWS = 6
_KEY = re.compile(r"(?i:(.*[ _.])?(id|uuid|key))|.*[a-z](Id|ID)")


class Look(NamedTuple):
    log: Preview | None = None
    partner: Preview | None = None  # the table that is joined to it
    joined: frozenset[str] = frozenset()  # the log's columns that come from there
    guessed: bool = False


async def preview_of(
    service: Service, log_id: str, options: dict[str, Any], join: str | None = None
) -> Preview | None:
    """None for a live policy's log, which has nothing to confirm."""
    if log_id.startswith(POLICY_PREFIX):
        return None
    with tempfile.TemporaryDirectory(prefix="armchair-preview-") as folder:
        file = await service.logs.fetch(log_id, Path(folder))
        partner = (await service.logs.fetch(join, Path(folder))).path if join else None
        reading = ReadOptions(**options | {"join": partner})
        return await asyncio.to_thread(preview, file, reading, _ROWS)


async def pair_up(service: Service, fields: Fields) -> None:
    """Two files with a key in common and other columns each are a log and a table to join."""
    if len(fields.many("log")) != 2:
        return
    logs = [await service.logs.get(each) for each in fields.many("log")]
    larger, smaller = sorted(logs, key=lambda each: -each.bytes)
    with contextlib.suppress(InputError):
        log, other = [await preview_of(service, each.id, {}) for each in (larger, smaller)]
        if log and other and _shared_keys(log, other):
            arm = log.roles.get("arm") or log.guesses.get("arm")
            if arm not in other.columns and set(other.columns) - set(log.columns):
                fields |= {"log": [larger.id], "join": [smaller.id]}


async def look_and_guess(service: Service, fields: Fields) -> Look:
    """Guesses go into `fields`, and never replace what the user chose."""
    log_id, before = fields.one("log"), dict(fields)
    log = await preview_of(service, log_id, fields.filled(*DECODING))
    if log and log.guesses.get("no_header") and not fields.filled("arm"):
        fields["no_header"] = ["on"]
        log = await preview_of(service, log_id, fields.filled(*DECODING))
    if log is None:
        return Look()
    own, partner = log, None
    guesses = own.guesses
    if join := fields.one("join"):
        partner = await preview_of(service, join, fields.filled("encoding", "decimal"))
    if partner and not fields.filled("on"):
        fields["on"] = [",".join(_shared_keys(log, partner))]
    if partner and fields.filled("on"):
        log = await preview_of(service, log_id, fields.filled(*DECODING, "on"), join) or log
        reward = partner.roles.get("reward") or partner.guesses.get("reward")
        if reward and not own.roles.get("reward"):
            guesses = guesses | {"reward": reward, "default_reward": 0}
    _fill_in(fields, guesses, log.columns)
    return Look(log, partner, frozenset(log.columns) - {*own.columns}, fields != before)


def _shared_keys(log: Preview, other: Preview) -> list[str]:
    return [name for name in log.columns if name in other.columns and _KEY.fullmatch(name)]


def _fill_in(fields: Fields, guesses: dict[str, Any], columns: list[str]) -> None:
    # After another sheet or header, what was chosen may be a column no longer.
    chosen = {role: fields.one(role) for role in ("arm", "reward", "cost")}
    taken = {role for role, column in chosen.items() if column in columns}
    taken |= {"reward", "cost"} if taken & {"reward", "cost"} else set()
    if len(taken) == len(chosen):
        return
    for name, guess in guesses.items():
        is_open = name not in taken if name in chosen else not fields.filled(name)
        if is_open and not (name in chosen and guess in map(chosen.get, taken)):
            fields[name] = guess if isinstance(guess, list) else [str(guess)]
