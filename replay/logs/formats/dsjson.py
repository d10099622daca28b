"""DSJSON, which Vowpal Wabbit reads and Azure Personalizer exports."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from bandits.arrays import Bytes, Flags, Indices, Vector
from bandits.features import Arm
from replay.logs import personalizer
from replay.logs.columns import Columns
from replay.logs.formats.column_types import ColumnTypes
from replay.logs.formats.fields import Fields
from replay.logs.formats.json_lines import JsonLines, Path, parsed
from replay.logs.formats.table import FixedTable
from replay.logs.formats.vowpal_actions import NO_LABEL, action_of, kept_apart
from replay.logs.frames.chunk import Chunk
from replay.logs.frames.series import starts_of, texts
from replay.logs.literals import from_json
from replay.logs.options import ReadOptions
from replay.logs.reading import BadRecord, Reading, quoted
from replay.logs.sources.source import Source
from replay.logs.values import as_features, as_id, as_number, as_propensity, key_of_json, objects_in

_COST, _PROBABILITY, _ACTIONS = "_label_cost", "_label_probability", "c._multi"
_OTHER_KEYS = (_ACTIONS, "_labelIndex", "a", "p", "o", "pdrop", "_skipLearn", "DeferredAction")
_REAL_COST = "_original_label_cost"
_NUMERIC = dict.fromkeys((_COST, _REAL_COST, _PROBABILITY), True) | dict.fromkeys(
    _OTHER_KEYS, False
)

_PLAIN_LABELS = ("_label_Cost", "_label")
_CHECKPOINT = "a checkpoint, which is not an event"
_HOLDS_ZERO = r"[\[,]\s*-?0(\.0*)?([eE][-+]?\d+)?\s*[,\]]"
_APPRENTICE = (
    "Some events are from Personalizer's apprentice mode, so their reward is read from "
    "_original_label_cost, not from the imitation score in _label_cost. In that mode visitors "
    "saw the application's own choice, whichever action is logged, so these events cannot show "
    "that one action is better than another."
)
_NO_CHOICE = (
    "In some events every action but the chosen one has a probability of 0. They count as having "
    "one action on offer, and say nothing of the others."
)


class DsJson(FixedTable, JsonLines):
    mixes = False
    whole_context = "c"
    parts: tuple[str, ...] = (
        "arm",
        "reward",
        "propensity",
        "weight",
        "pool",
        "arm_features",
        "context",
    )

    @classmethod
    def recognises(cls, source: Source) -> bool:
        contexts = (record.get("c") for record in objects_in(source.first_lines))
        return any(isinstance(context, dict) and "_multi" in context for context in contexts)

    def is_feature(self, key: str) -> bool:
        return personalizer.is_feature(key)

    def plain_columns(self) -> Sequence[str]:
        return [name for name in self.own_columns() if self._path(name)[0] != self.whole_context]

    def feature_steps(self, path: Path) -> Path:
        wrapped = path[:2] == (self.whole_context, personalizer.CONTEXT_WRAPPER)
        return path[2:] if wrapped else super().feature_steps(path)

    def feature_value(self, path: Path, value: Any) -> Any:
        return personalizer.public(value, path[-1])

    def cause(self, block: Bytes, fault: int, offset: int) -> str:
        return _CHECKPOINT if block[offset] == ord("[") else super().cause(block, fault, offset)

    def chunks(self, columns: Columns, types: ColumnTypes, reading: Reading) -> Iterator[Chunk]:
        columns = replace(columns, roles={key: key for key in _NUMERIC}, context=("c",))
        for fields in self.fields(_NUMERIC, columns, types, reading):
            yield _decisions(fields, self.options.arm_id, reading)


class PlainJson(DsJson):
    """As for `--json`: the context is the whole object, and the label's keys have capitals."""

    whole_context = ""

    @classmethod
    def recognises(cls, source: Source) -> bool:
        records = objects_in(source.first_lines)
        return any(
            not each.keys().isdisjoint(_PLAIN_LABELS)
            and ("_multi" in each or "_label_Action" in each)
            for each in records
        )

    def __init__(self, source: Source, options: ReadOptions) -> None:
        super().__init__(source, options)
        if "_multi" not in self.names:  # Its actions are numbers, and all are on offer.
            self.parts = ("arm", "reward", "propensity", "context")

    def own_columns(self) -> Sequence[str]:
        return []

    def chunks(self, columns: Columns, types: ColumnTypes, reading: Reading) -> Iterator[Chunk]:
        label = "_label." if "_label" in self.names else "_label_"
        actions = "_multi" if "pool" in self.parts else f"{label}Action"
        keys = {_COST: f"{label}Cost", _PROBABILITY: f"{label}Probability", _ACTIONS: actions}
        # Its other keys are features, whatever they would mean in DSJSON.
        keys = {key: keys.get(key, key if key[0] == "_" else f"_{key}") for key in _NUMERIC}
        numeric = {keys[key]: is_number for key, is_number in _NUMERIC.items()}
        columns = replace(
            columns, roles={key: key for key in numeric}, context=tuple(self.names), patterns=("*",)
        )
        for fields in self.fields(numeric, columns, types, reading):
            fields.rename(keys)
            if "pool" in self.parts:
                yield _decisions(fields, self.options.arm_id, reading)
            else:
                yield _numbered(fields, reading)


def _numbered(fields: Fields, reading: Reading) -> Chunk:
    chunk, costs = fields.chunk, _costs(fields, reading)
    kept = np.ones(len(chunk), np.bool_)
    chunk.skip(kept, costs.is_null().to_numpy() & chunk.sound(), NO_LABEL, reading)
    codes, ids = chunk.decode(fields.text(_ACTIONS), parsed(as_id), None)
    propensities = fields.numbers(_PROBABILITY, _unless_null(as_propensity))
    chunk.roles = pl.DataFrame(
        {"arm": texts(ids)[codes], "reward": 0.0 - costs, "propensity": propensities}
    )
    return chunk.filter(kept)


def in_use(fields: Fields, reading: Reading) -> Flags:
    """The rows that are events, and are not marked to be skipped."""
    chunk = fields.chunk
    kept = np.ones(len(chunk), np.bool_) if chunk.unreadable is None else ~chunk.unreadable
    _pass_over_checkpoints(chunk)
    chunk.skip(kept, _is_true(fields, "_skipLearn"), "marked _skipLearn", reading)
    chunk.skip(kept, _never_activated(fields), "deferred and never activated", reading)
    return kept


def weights_in(fields: Fields) -> Vector:
    codes, weights = fields.chunk.decode(fields.text("pdrop"), parsed(_weight), 1.0)
    return np.array(weights)[codes]


def action_in(record: dict[str, Any], arm_id: str | None) -> Arm:
    return action_of(_tag(record), _action_features(record), arm_id)


def _decisions(fields: Fields, arm_id: str | None, reading: Reading) -> Chunk:
    chunk, kept, costs = fields.chunk, in_use(fields, reading), _costs(fields, reading)
    chunk.skip(kept, costs.is_null().to_numpy() & chunk.sound(), NO_LABEL, reading)
    chosen, propensities = _labels(fields, kept)
    pools, arms = _offers(fields, chosen, kept, arm_id, reading)
    chunk.roles = pl.DataFrame(
        {
            "arm": arms,
            "reward": 0.0 - costs,
            "propensity": propensities,
            "weight": weights_in(fields),
            "pool": pools,
        }
    )
    return chunk.filter(kept)  # An event that is skipped anyway need not be complete.


def _pass_over_checkpoints(chunk: Chunk) -> None:
    for row in [row for row, cause in chunk.faults.items() if cause == _CHECKPOINT]:
        assert chunk.unreadable is not None
        chunk.unreadable[row] = False
        del chunk.faults[row]


def _costs(fields: Fields, reading: Reading) -> pl.Series:
    def read(key: str) -> pl.Series:
        return fields.numbers(key, _unless_null(lambda cost: as_number(cost, key)))

    labelled, real = read(_COST), read(_REAL_COST)
    if (labelled != real).any():
        reading.warn(_APPRENTICE)
    return real.zip_with(real.is_not_null() & labelled.is_not_null(), labelled)


def _unless_null(read: Callable[[Any], float]) -> Callable[[str | None], float | None]:
    return parsed(lambda value: None if value is None else read(value))


def _weight(pdrop: Any) -> float:
    dropped = 0.0 if pdrop is None else as_number(pdrop, "pdrop")
    if not 0 <= dropped < 1:
        raise BadRecord(f"expected a pdrop in [0, 1), found {quoted(pdrop)}")
    return 1 / (1 - dropped)


def _is_true(fields: Fields, key: str) -> Flags:
    codes, flags = fields.chunk.decode(
        fields.text(key), parsed(lambda value: value in (True, "true")), False
    )
    return np.array(flags)[codes]


def _lists_at(fields: Fields, key: str, rows: list[int]) -> Iterator[list[Any]]:
    """Lists that differ in every row are read only for the rows that need them."""
    for text in fields.text(key)[rows] if rows else ():
        try:
            value = text and from_json(text)
        except BadRecord:
            value = None
        yield value if isinstance(value, list) else []


def _never_activated(fields: Fields) -> Flags:
    waiting = _is_true(fields, "DeferredAction")
    rows = np.flatnonzero(waiting).tolist()
    for row, listed in zip(rows, _lists_at(fields, "o", rows), strict=True):
        outcomes = (each for each in listed if isinstance(each, dict))
        waiting[row] = not any(outcome.get("ActionTaken") is True for outcome in outcomes)
    return waiting


def _place(value: Any, what: str, first: int) -> float:
    number = as_number(value, what)
    if not (number.is_integer() and first <= number < 1e9):
        raise BadRecord(
            f"expected a whole number from {first} as the {what}, found {quoted(value)}"
        )
    return number - first


def _labels(fields: Fields, kept: Flags) -> tuple[Indices, Vector]:
    """The chosen action's place and its probability: from the label, or else from `a` and `p`."""
    chunk, index = fields.chunk, _unless_null(lambda value: _place(value, "_labelIndex", 0))
    codes, places = chunk.decode(fields.text("_labelIndex"), index, None)
    chosen = np.array(places, np.float64)[codes]
    propensities = fields.numbers(_PROBABILITY, _unless_null(as_propensity)).to_numpy(writable=True)
    rows = np.flatnonzero(kept & chunk.sound() & np.isnan(chosen + propensities)).tolist()
    lists = _lists_at(fields, "a", rows), _lists_at(fields, "p", rows)
    for row, ranked, probabilities in zip(rows, *lists, strict=True):
        try:
            if np.isnan(chosen[row]):
                chosen[row] = _place(ranked[0], "first action in a", 1)
            if np.isnan(propensities[row]):
                propensities[row] = as_propensity(probabilities[ranked.index(chosen[row] + 1)])
        except BadRecord as error:
            chunk.faults[row] = str(error)
        except (IndexError, ValueError):
            chunk.faults[row] = "expected _labelIndex and _label_probability, or else a and p"
    return np.nan_to_num(chosen).astype(np.int32), propensities


def _offers(
    fields: Fields, chosen: Indices, kept: Flags, arm_id: str | None, reading: Reading
) -> tuple[pl.Series, pl.Series]:
    """The place of each row's pool among the chunk's, and the id of the arm that it showed."""
    known: dict[bytes | str, Arm] = {}

    def action(record: Any) -> Arm:
        if (key := key_of_json(record)) not in known:
            if not isinstance(record, dict):
                raise BadRecord(f"expected an object as an action, found {quoted(record)}")
            known[key] = action_in(record, arm_id)
        return known[key]

    def pool(records: Any) -> list[Arm]:
        if not isinstance(records, list) or not records:
            raise BadRecord("expected a list of actions in c._multi")
        return kept_apart(list(map(action, records)), reading)

    codes, pools = fields.chunk.decode(fields.text(_ACTIONS), parsed(pool), list[Arm]())
    starts = starts_of(np.array(list(map(len, pools))))
    sizes = np.diff(starts)[codes]
    fields.chunk.blame(
        np.flatnonzero(chosen >= sizes),
        lambda row: f"the label is on action {chosen[row] + 1}, but c._multi has {sizes[row]}",
    )
    ids = texts([*(arm for pool in pools for arm in pool), None])
    shown = np.where(chosen < sizes, starts[codes] + chosen, -1)
    codes = codes.copy()
    narrowed: dict[tuple[int, frozenset[int]], int] = {}
    for row, places in _excluded(fields, chosen, kept):
        if (key := (codes[row], places)) not in narrowed:
            narrowed[key] = len(pools)
            pools.append([arm for at, arm in enumerate(pools[codes[row]]) if at not in places])
            if len(pools[-1]) == 1:
                reading.warn(_NO_CHOICE)
        codes[row] = narrowed[key]
    fields.chunk.pools = pools
    return pl.Series(codes), ids[shown]


def _excluded(fields: Fields, chosen: Indices, kept: Flags) -> Iterator[tuple[int, frozenset[int]]]:
    """The rows that list actions with a probability of 0, and those actions' places."""
    rows = np.flatnonzero(fields.matches("p", _HOLDS_ZERO) & kept & fields.chunk.sound()).tolist()
    lists = _lists_at(fields, "a", rows), _lists_at(fields, "p", rows)
    for row, ranked, probabilities in zip(rows, *lists, strict=True):
        if len(ranked) != len(probabilities):
            fields.chunk.faults[row] = "expected a probability in p for each action in a"
            continue
        try:
            never = (action for action, p in zip(ranked, probabilities, strict=True) if p == 0)
            places = {int(_place(action, "action in a", 1)) for action in never}
        except BadRecord as error:
            fields.chunk.faults[row] = str(error)
        else:
            yield row, frozenset(places - {chosen[row]})


def _tag(action: dict[str, Any]) -> str | None:
    inner = action.get("i")
    inner_id = inner.get("id") if isinstance(inner, dict) else None
    ids = (action.get("_tag"), action.get("_id"), action.get("id"), inner_id)
    return next((as_id(id) for id in ids if id not in (None, "")), None)


def _action_features(action: dict[str, Any]) -> dict[str, float]:
    own = personalizer.public(action)
    wrapped = isinstance(own.get(personalizer.ACTION_WRAPPER), list)
    sent = own.pop(personalizer.ACTION_WRAPPER) if wrapped else None
    return as_features(own, "_multi") | as_features(sent, "_multi")
