"""A look at an upload, and the guesses that fill in the form for it."""

import asyncio
import contextlib
import itertools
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
        partner = await service.logs.fetch(join, Path(folder)) if join else None
        reading = ReadOptions(**options | {"join": partner})
        return await asyncio.to_thread(preview, file, reading, _ROWS)


async def pair_up(service: Service, fields: Fields) -> None:
    """Of two tables, one that lacks the other's arm is no more of the log, but a table to join."""
    ids = fields.many("log")
    if len(ids) != 2:
        return
    with contextlib.suppress(InputError):
        seen = {each: await preview_of(service, each, {}) for each in ids}
        tables = {each: table for each, table in seen.items() if table and table.choosable}
        if len(tables) < 2:
            return
        sizes = {each: (await service.logs.get(each)).bytes for each in ids}
        for log, other in itertools.permutations(sorted(ids, key=lambda each: -sizes[each])):
            arm, theirs = _role(tables[log], "arm"), tables[other]
            if arm and arm not in theirs.columns and not theirs.roles["arm"]:
                fields |= {"log": [log], "join": [other]}
                return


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
        if (reward := _role(partner, "reward")) and not own.roles.get("reward"):
            guesses = guesses | {"reward": reward, "default_reward": 0}
    _fill_in(fields, guesses, log.columns)
    return Look(log, partner, frozenset(log.columns) - {*own.columns}, fields != before)


def advice(look: Look, fields: Fields) -> str | None:
    """What is still missing, after the guesses."""
    if look.log is None or not look.log.choosable:
        return None
    if look.partner and not fields.filled("on"):
        return (
            "Name the key of the two tables with --on, under “More options”, and refresh the "
            "preview. If its columns differ in name, write both: OURS=THEIRS."
        )
    if look.log.roles["reward"] or fields.filled("reward", "cost"):
        return None
    return look.log.doubt or (
        "No column looks like a reward. If rewards are in a second table, upload both files "
        "together, or choose that one with --join, under “More options”."
    )


def _role(table: Preview, role: str) -> str | None:
    return table.roles.get(role) or table.guesses.get(role)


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
