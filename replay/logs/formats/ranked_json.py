"""Rankings as JSON Lines: the service's export, and Vowpal Wabbit's CCB and slates as DSJSON."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from bandits.arrays import Flags, Indices
from bandits.errors import InputError
from replay.logs.columns import SLATE, Columns, resolve
from replay.logs.formats import dsjson
from replay.logs.formats.column_types import ColumnTypes
from replay.logs.formats.fields import Fields
from replay.logs.formats.json_lines import ServiceLog, parsed
from replay.logs.formats.ranked import PARTS, Offer, Place, Slot, by_place, multiply_down
from replay.logs.formats.vowpal_actions import NO_LABEL, kept_apart
from replay.logs.frames.chunk import Chunk
from replay.logs.frames.series import distinct
from replay.logs.reading import BadRecord, Reading, quoted
from replay.logs.sources.source import Source
from replay.logs.values import (
    as_id,
    as_number,
    as_pool,
    as_propensity,
    as_reward,
    objects_in,
)

_NO_OUTCOME = "a reward is null, as no outcome was reported"
_ACTIONS, _SLOTS, _OUTCOMES, _COST = "c._multi", "c._slots", "_outcomes", "_label_cost"
_OTHER_KEYS = ("o", "pdrop", "_skipLearn", "DeferredAction")


class RankedLog(ServiceLog):
    """The service's export, where a line has a `ranking`."""

    choosable = False

    @classmethod
    def recognises(cls, source: Source) -> bool:
        keys = {"context", "arms", "ranking"}
        return any(record.keys() >= keys for record in objects_in(source.first_lines))

    def columns(self) -> Columns:
        for option in ("arm", "reward", "cost", "propensity", "trials", "slate", "position"):
            if getattr(self.options, option):
                raise InputError(
                    f"--{option} is for tables, but {self.source.name} has it in each line's "
                    "ranking. Leave it out."
                )
        names = [*self.all_names, "arm", "reward", "probability"]
        return replace(resolve(names, self.options, self.source.name), ranked=True)

    def hints(self, columns: Columns) -> list[str]:
        return []

    def chunks(self, columns: Columns, types: ColumnTypes, reading: Reading) -> Iterator[Chunk]:
        pool, weight = columns.roles["pool"], columns.roles.get("weight")
        wanted = dict.fromkeys([pool, "ranking", *columns.codes], False)
        for fields in self.fields(
            wanted | ({weight: True} if weight else {}), columns, types, reading
        ):
            chunk = fields.chunk
            offers = chunk.decode(fields.text(pool), parsed(as_pool), list[Any]())
            stated = chunk.decode(fields.text("ranking"), parsed(_objects("ranking")), list[Any]())
            codes, rankings = _paired(chunk, self._places, offers, stated)
            lacking = np.array([any(math.isnan(each.reward) for each in r) for r in rankings])
            kept = np.ones(len(chunk), np.bool_)
            chunk.skip(kept, lacking[codes] & chunk.sound(), _NO_OUTCOME, reading)
            if weight:
                chunk.roles = pl.DataFrame({"weight": fields.numbers(weight, parsed(float))})
            yield from _rows(chunk, kept, codes, rankings)

    def _places(self, pool: list[Any], ranking: list[dict[str, Any]]) -> list[Place]:
        default = math.nan if self.options.default_reward is None else self.options.default_reward
        places = []
        for place in ranking:
            barred = set(map(as_id, _listed(place.get("excluded") or [], "excluded")))
            reward, *chances = map(place.get, ("reward", "probability", "prefix_probability"))
            if chances == [None, None]:
                raise BadRecord("a place has neither a probability nor a prefix_probability")
            places.append(
                Place(
                    as_id(place.get("arm")),
                    [arm for arm in pool if as_id(arm) not in barred] if barred else pool,
                    default if reward is None else as_reward(reward),
                    *(math.nan if each is None else as_propensity(each) for each in chances),
                )
            )
        return places


class CcbJson(dsjson.DsJson):
    """`c._slots` has each slot, and `_outcomes` its actions from 0, their chances and its cost."""

    parts = PARTS

    @classmethod
    def recognises(cls, source: Source) -> bool:
        return _kind_of(source) == "ccb"

    def fixed_columns(self) -> Columns:
        return replace(super().fixed_columns(), ranked=True)

    def chunks(self, columns: Columns, types: ColumnTypes, reading: Reading) -> Iterator[Chunk]:
        keys = dict.fromkeys((_ACTIONS, _SLOTS, _OUTCOMES, _COST, *_OTHER_KEYS), False)
        columns = replace(columns, roles={key: key for key in keys}, context=("c",))
        for fields in self.fields(keys, columns, types, reading):
            chunk, kept = fields.chunk, dsjson.in_use(fields, reading)
            unlabelled = fields.text(_OUTCOMES).is_null().to_numpy()
            chunk.skip(kept, unlabelled & chunk.sound(), NO_LABEL, reading)
            codes, rankings = self._rankings(fields, reading)
            unlabelled = np.array([not ranking for ranking in rankings])[codes]
            chunk.skip(kept, unlabelled & chunk.sound(), NO_LABEL, reading)
            chunk.roles = pl.DataFrame({"weight": dsjson.weights_in(fields)})
            yield from map(multiply_down, _rows(chunk, kept, codes, rankings))

    def _rankings(self, fields: Fields, reading: Reading) -> tuple[Indices, list[list[Place]]]:
        def offer(records: Any) -> Offer:
            actions = _objects(_ACTIONS)(records)
            arms = [dsjson.action_in(action, self.options.arm_id) for action in actions]
            slots = [_whole(each["_slot_id"], "_slot_id") for each in actions if "_slot_id" in each]
            if 0 < len(slots) < len(actions):
                raise BadRecord("some actions have a _slot_id, and others have none")
            return Offer(kept_apart(arms, reading), slots)

        def plain(key: str) -> tuple[Indices, list[Any]]:
            return fields.chunk.decode(fields.text(key), parsed(lambda value: value), None)

        offers = fields.chunk.decode(fields.text(_ACTIONS), parsed(offer), Offer([]))
        return _paired(fields.chunk, self._places, offers, *map(plain, (_SLOTS, _OUTCOMES, _COST)))

    def _places(self, offer: Offer, slots: Any, outcomes: Any, cost: Any) -> list[Place]:
        if not outcomes:
            return []
        slots, outcomes = _objects(_SLOTS)(slots), _objects(_OUTCOMES)(outcomes)
        if len(slots) != len(outcomes):
            raise BadRecord(f"there are {len(slots)} slots, but {len(outcomes)} outcomes")
        by_id = {str(slot.get("_id")): slot for slot in slots}
        if len(by_id) == len(slots) and {str(each.get("_id")) for each in outcomes} == by_id.keys():
            slots = [by_id[str(each.get("_id"))] for each in outcomes]
        if any(outcome.get(_COST) is None for outcome in outcomes):
            return []
        return [offer.conditional(_slot(*pair)) for pair in zip(outcomes, slots, strict=True)]


class SlatesJson(CcbJson):
    """Each action has a `_slot_id`, and `_label_cost` is that of the whole slate."""

    @classmethod
    def recognises(cls, source: Source) -> bool:
        return _kind_of(source) == "slates"

    def _places(self, offer: Offer, slots: Any, outcomes: Any, cost: Any) -> list[Place]:
        if not outcomes or cost is None:
            return []
        chosen = [_slot(outcome, {}) for outcome in _objects(_OUTCOMES)(outcomes)]
        reward = 0.0 - as_number(cost, _COST)
        return [
            offer.independent(number, slot._replace(reward=0.0 if number else reward))
            for number, slot in enumerate(chosen)
        ]


def _kind_of(source: Source) -> str | None:
    for record in objects_in(source.first_lines):
        if isinstance(context := record.get("c"), dict) and "_slots" in context:
            actions = context.get("_multi")
            first = actions[0] if isinstance(actions, list) and actions else None
            return "slates" if isinstance(first, dict) and "_slot_id" in first else "ccb"
    return None


def _slot(outcome: dict[str, Any], slot: dict[str, Any]) -> Slot:
    def first(key: str) -> Any:
        value = outcome.get(key)
        return value[0] if isinstance(value, list) and value else value

    allowed = tuple(
        _whole(each, "action in _inc") for each in _listed(slot.get("_inc") or [], "_inc")
    )
    reward = 0.0 - as_number(outcome.get(_COST, 0), _COST)
    return Slot(
        _whole(first("_a"), "action in _a"), reward, as_propensity(first("_p")), allowed or None
    )


def _paired(
    chunk: Chunk, read: Callable[..., list[Place]], *columns: tuple[Indices, list[Any]]
) -> tuple[Indices, list[list[Place]]]:
    """Read each distinct combination of some decoded columns once."""
    combined = np.zeros(len(chunk), np.int64)
    for codes, values in columns:
        combined = distinct(pl.Series(combined * len(values) + codes))[0].astype(np.int64)
    _, firsts, kinds = np.unique(combined, return_index=True, return_inverse=True)
    rows = pl.Series(firsts[kinds])
    return chunk.decode(rows, lambda row: read(*(of[at[row]] for at, of in columns)), list[Place]())


def _rows(
    chunk: Chunk, kept: Flags, codes: Indices, rankings: list[list[Place]]
) -> Iterator[Chunk]:
    if not chunk.roles.width:
        chunk.roles = pl.DataFrame({SLATE: chunk.lines})
    kept = kept if chunk.unreadable is None else kept | chunk.unreadable
    if kept.any():
        yield by_place(chunk.filter(kept), codes[kept], rankings)


def _objects(key: str) -> Callable[[Any], list[dict[str, Any]]]:
    def read(value: Any) -> list[dict[str, Any]]:
        if not (value and isinstance(value, list) and all(isinstance(v, dict) for v in value)):
            raise BadRecord(f"expected a list of objects in {key}")
        return value

    return read


def _listed(value: Any, key: str) -> list[Any]:
    if not isinstance(value, list):
        raise BadRecord(f"expected a list in {key}, found {quoted(value)}")
    return value


def _whole(value: Any, what: str) -> int:
    if not (number := as_number(value, what)).is_integer():
        raise BadRecord(f"expected a whole number as the {what}, found {quoted(value)}")
    return int(number)
