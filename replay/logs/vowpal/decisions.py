"""The records of a DSJSON file, turned into events."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bandits.arrays import Flags, Indices, Vector
from bandits.features import MAX_MAGNITUDE
from replay.events import Events
from replay.logs.builder import Catalog
from replay.logs.options import ReadOptions
from replay.logs.reading import BadRecord, Reading, quoted
from replay.logs.source import Source
from replay.logs.tables.assembly import report_faults, skip
from replay.logs.tables.column_types import ColumnTypes
from replay.logs.tables.columns import Columns
from replay.logs.tables.json_table import JsonTable
from replay.logs.tables.rows import Rows, take
from replay.logs.tables.values import as_features, as_id, as_number, as_propensity, key_of_json
from replay.logs.vowpal.actions import NO_LABEL, Action, action_of, pool_of

_COST, _PROBABILITY, _ACTIONS = "_label_cost", "_label_probability", "c._multi"
_OTHER_KEYS = ("_labelIndex", "a", "p", "o", "pdrop", "_skipLearn", "DeferredAction")
_COLUMNS = Columns(
    roles={"reward": _COST, "propensity": _PROBABILITY, "pool": _ACTIONS},
    choices={key: key for key in _OTHER_KEYS},
    context=("c",),
)


class _Table(JsonTable):
    whole_context = "c"

    def is_feature(self, key: str) -> bool:
        return not key.startswith("_")


def read_decisions(source: Source, options: ReadOptions, reading: Reading) -> Iterator[Events]:
    table = _Table(source, options)
    source.release()
    for rows in table.rows(_COLUMNS, ColumnTypes(), reading):
        yield _events(rows, source, reading)


def _events(rows: Rows, source: Source, reading: Reading) -> Events:
    kept = rows.sound()
    costs = rows.numbers(_COST, _unless_null(_cost), -MAX_MAGNITUDE, MAX_MAGNITUDE)
    unlabelled = np.isnan(costs) & rows.sound()
    readable = kept.copy()
    skip(rows, kept, _is_true(rows, "_skipLearn"), "marked _skipLearn", source, reading)
    skip(rows, kept, _never_activated(rows), "deferred and never activated", source, reading)
    skip(rows, kept, unlabelled, NO_LABEL, source, reading)
    catalog = Catalog()
    chosen, propensities = _labels(rows, kept)
    pools, shown = _offers(rows, chosen, catalog, reading)
    weights = rows.numbers("pdrop", _weight, 0, 0)
    contexts = rows.contexts(catalog.names)
    # An event that is skipped anyway need not be complete.
    rows.faults = {row: why for row, why in rows.faults.items() if kept[row] or not readable[row]}
    report_faults(rows, source, reading)
    kept &= rows.sound()
    return catalog.events(
        contexts=take(contexts, kept),
        pools=pools[kept],
        shown=shown[kept],
        rewards=0.0 - costs[kept],
        propensities=propensities[kept],
        weights=weights[kept] if (weights[kept] != 1).any() else None,
    )


def _unless_null(read: Callable[[Any], float]) -> Callable[[Any], float]:
    return lambda value: np.nan if value is None else read(value)


def _cost(value: Any) -> float:
    return as_number(value, _COST)


def _weight(pdrop: Any) -> float:
    dropped = 0.0 if pdrop is None else as_number(pdrop, "pdrop")
    if not 0 <= dropped < 1:
        raise BadRecord(f"expected a pdrop in [0, 1), found {quoted(pdrop)}")
    return 1 / (1 - dropped)


def _is_true(rows: Rows, key: str) -> Flags:
    places, flags = rows.decode(key, lambda value: value in (True, "true"), False)
    return np.array(flags)[places]


def _list_at(rows: Rows, key: str, row: int) -> list[Any]:
    """Lists that differ in every row are read only for the rows that need them."""
    column = rows.columns[key]
    try:
        value = column.value_of(column.codes[row])
    except BadRecord:
        return []
    return value if isinstance(value, list) else []


def _never_activated(rows: Rows) -> Flags:
    waiting = _is_true(rows, "DeferredAction")
    for row in np.flatnonzero(waiting).tolist():
        outcomes = (each for each in _list_at(rows, "o", row) if isinstance(each, dict))
        waiting[row] = not any(outcome.get("ActionTaken") is True for outcome in outcomes)
    return waiting


def _place(value: Any, what: str, first: int) -> float:
    number = as_number(value, what)
    if not (number.is_integer() and first <= number < 1e9):
        raise BadRecord(
            f"expected a whole number from {first} as the {what}, found {quoted(value)}"
        )
    return number - first


def _labels(rows: Rows, kept: Flags) -> tuple[Indices, Vector]:
    """The chosen action's place and its probability: from the label, or else from `a` and `p`."""
    index = _unless_null(lambda value: _place(value, "_labelIndex", 0))
    chosen = rows.numbers("_labelIndex", index, 0, 0)
    propensities = rows.numbers(_PROBABILITY, _unless_null(as_propensity), 1 / MAX_MAGNITUDE, 1)
    for row in np.flatnonzero(kept & rows.sound() & np.isnan(chosen + propensities)).tolist():
        ranked, probabilities = _list_at(rows, "a", row), _list_at(rows, "p", row)
        try:
            if np.isnan(chosen[row]):
                chosen[row] = _place(ranked[0], "first action in a", 1)
            if np.isnan(propensities[row]):
                propensities[row] = as_propensity(probabilities[ranked.index(chosen[row] + 1)])
        except BadRecord as error:
            rows.faults[row] = str(error)
        except (IndexError, ValueError):
            rows.faults[row] = "expected _labelIndex and _label_probability, or else a and p"
    return np.nan_to_num(chosen).astype(np.int32), propensities


def _offers(
    rows: Rows, chosen: Indices, catalog: Catalog, reading: Reading
) -> tuple[Indices, Indices]:
    """The pool of each row, and the item that it showed."""
    known: dict[bytes | str, Action] = {}

    def action(record: Any) -> Action:
        if (key := key_of_json(record)) not in known:
            if not isinstance(record, dict):
                raise BadRecord(f"expected an object as an action, found {quoted(record)}")
            features = as_features(_public(record), "_multi")
            known[key] = action_of(_tag(record), features, catalog)
        return known[key]

    def pool(records: Any) -> int:
        if not isinstance(records, list) or not records:
            raise BadRecord("expected a list of actions in c._multi")
        return pool_of(list(map(action, records)), catalog, reading)[0]

    places, numbers = rows.decode(_ACTIONS, pool, -1)
    pools = np.array(numbers, np.int32)[places]
    starts, items = np.array(catalog.pool_starts), np.append(catalog.pool_items, -1)
    sizes = np.append(np.diff(starts), 0)[pools]
    rows.blame(
        np.flatnonzero(chosen >= sizes),
        lambda row: f"the label is on action {chosen[row] + 1}, but c._multi has {sizes[row]}",
    )
    return pools, items[np.where(chosen < sizes, starts[pools] + chosen, -1)].astype(np.int32)


def _tag(action: dict[str, Any]) -> str | None:
    inner = action.get("i")
    inner_id = inner.get("id") if isinstance(inner, dict) else None
    ids = (action.get("_tag"), action.get("_id"), action.get("id"), inner_id)
    return next((as_id(id) for id in ids if id not in (None, "")), None)


def _public(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _public(inner) for key, inner in value.items() if not key.startswith("_")}
    return list(map(_public, value)) if isinstance(value, list) else value
