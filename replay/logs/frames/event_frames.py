"""Events as a frame with a row for each: what `scan` gives, and `convert` stores.

These names and types are a stored format, version 2 of converted logs.
"""

import json
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import polars as pl

from replay.events import Events
from replay.logs.columns import ORIGIN
from replay.logs.frames.chunk import Chunk, Coded
from replay.logs.frames.contexts import FEATURE, VALUE, column_of
from replay.logs.frames.series import listed, own_categories, texts
from replay.logs.sources.source import Source

COUNT, USER = "event_count", "event_user"
ROLES = ("arm", "reward", "propensity", "weight", COUNT, "pool", "arm_features")
# A log of rankings has a row for each arm shown. The top position is 1.
SLATE, POSITION, PREFIX = "event_slate", "event_position", "event_prefix_propensity"
RESERVED = ("event", *ROLES, USER, SLATE, POSITION, PREFIX, "context", ORIGIN)
_NUMBERS = {"reward": "rewards", "propensity": "propensities", "weight": "weights", COUNT: "counts"}


def schema_of(parts: Collection[str], text: Any) -> dict[str, Any]:
    """The types of these of the roles and "context". `text` is the type of the names in lists."""
    types = {
        "arm": pl.String,
        **dict.fromkeys(_NUMBERS, pl.Float64),
        "pool": pl.List(text),
        # JSON, for each arm of the pool or, where every arm is on offer, for the one shown
        "arm_features": pl.List(text) if "pool" in parts else pl.String,
        "context": pl.List(pl.Struct({FEATURE: text, VALUE: pl.Float64})),
    }
    return {name: dtype for name, dtype in types.items() if name in parts}


def column_named(name: str, dtype: Any, events: Events) -> pl.Series:
    """One of the columns of `schema_of`, or of choices."""
    if name == "context":
        column = column_of(events.contexts, events.feature_names, dtype.inner.fields[0].dtype)
    elif name in _NUMBERS:
        values = getattr(events, _NUMBERS[name])
        column = pl.Series(np.ones(len(events)) if values is None else values)
    elif name == "arm_features" and not len(events.item_features.values):
        column = pl.repeat(None, len(events), dtype=dtype, eager=True)
    else:
        by_item = _described(events) if name == "arm_features" else events.item_ids
        items = texts([*by_item, None], getattr(dtype, "inner", dtype))
        if isinstance(dtype, pl.List):
            offered = items[events.pool_items[: events.pool_starts[-1]]]
            column = listed(events.pool_starts, offered)[events.pools]
        else:
            column = items[events.shown if name in ROLES else events.choices[name]]
    return column.alias(name)


def chunk_of(
    source: Source, parts: Collection[str], events: Events, own: Mapping[str, Any]
) -> Chunk:
    schema = schema_of(set(parts) - {"context"}, own_categories())
    roles = pl.DataFrame(column_named(name, dtype, events) for name, dtype in schema.items())
    choices = {name: column_named(name, pl.String, events) for name in events.choices}
    context = Coded.named(events.contexts, events.feature_names)
    return Chunk(source, np.arange(len(events)), roles, [context], pl.DataFrame({**own, **choices}))


def _described(events: Events) -> list[str]:
    starts, features, values = (array.tolist() for array in events.item_features)
    names = [events.feature_names[feature] for feature in features]
    spans = map(slice, starts, starts[1:])
    return [json.dumps(dict(zip(names[span], values[span], strict=True))) for span in spans]
