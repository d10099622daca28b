"""A batch's contexts, pools and names as bytes, which take little more than a copy to read.

The bytes are a CRC-32 of the rest, the length of a JSON header, the header, and the arrays that it
lists, little-endian and each padded to 8 bytes. Integers take the narrowest type that holds them.
"""

import json
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
from isal.isal_zlib import crc32
from numpy.typing import NDArray

from bandits.arrays import Indices, Offsets, Vector
from bandits.batch import Sparse
from bandits.features import CONSTANT, MAX_MAGNITUDE
from bandits.jit import bare_kernel
from replay.events import Events, ones
from replay.logs.builder import Names
from replay.logs.limits import MAX_FEATURES, MAX_POOL

_INTEGERS = ("|u1", "<u2", "<u4")
_FLOAT = "<f8"


def pack(events: Events, first: int) -> bytes:
    """`first` is the number of the batch's first event."""
    arrays = {
        **_sparse_arrays("context", events.contexts),
        **_sparse_arrays("item", events.item_features),
        "pool_sizes": np.diff(events.pool_starts),
        "pool_items": events.pool_items,
        "pools": events.pools,
        "shown": _places(events, events.shown),
        **{f"choice {name}": _places(events, items) for name, items in events.choices.items()},
    }
    arrays = {name: _narrowed(array) for name, array in arrays.items()}
    header = {
        "first": first,
        "features": list(events.feature_names),
        "items": list(events.item_ids),
        "outcomes": _checksum(events.rewards, events.propensities, events.weights),
        "arrays": [(name, array.dtype.str, len(array)) for name, array in arrays.items()],
    }
    text = json.dumps(header).encode()
    text += b" " * (-len(text) % 8)
    parts = (array.tobytes() + bytes(-array.nbytes % 8) for array in arrays.values())
    body = b"".join([struct.pack("<I", len(text)), text, *parts])
    return struct.pack("<I", crc32(body)) + body


def _checksum(
    rewards: Vector, propensities: Vector | None = None, weights: Vector | None = None
) -> int:
    """Of the columns that are stored apart, since Parquet does not notice a changed number."""
    checksum = crc32(np.ascontiguousarray(rewards, _FLOAT).data)
    for numbers in (propensities, weights):
        if numbers is not None and (numbers != 1).any():
            checksum = crc32(np.ascontiguousarray(numbers, _FLOAT).data, checksum)
    return checksum


def _sparse_arrays(kind: str, rows: Sparse) -> dict[str, NDArray[Any]]:
    entries = slice(rows.starts[0], rows.starts[-1])
    arrays = {f"{kind}_sizes": np.diff(rows.starts), f"{kind}_features": rows.features[entries]}
    values = rows.values[entries]
    return arrays if (values == 1).all() else {**arrays, f"{kind}_values": values}


def _narrowed(array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind == "f":
        return array.astype(_FLOAT)
    return array.astype(np.min_scalar_type(array.max(initial=0)).newbyteorder("<"))


def _places(events: Events, items: Indices) -> Offsets:
    """Each item's place in its event's pool, from 1, or 0 if it is not there."""
    sizes = np.diff(events.pool_starts)
    entries = events.pool_items[: events.pool_starts[-1]]
    keys = np.repeat(np.arange(len(sizes)), sizes) << 32 | entries
    order = np.argsort(keys)
    wanted = events.pools.astype(np.int64) << 32 | items
    found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    return np.where(keys[found] == wanted, found - events.pool_starts[events.pools] + 1, 0)


def unpack(packed: bytes, first: int, choices: Sequence[str], **columns: Any) -> Events:
    """The batch, given its other fields. Kernels check no bounds, so this checks everything.

    Damage raises ValueError, KeyError, TypeError or IndexError.
    """
    _require(len(packed) >= 8)
    checksum, length = struct.unpack_from("<II", packed)
    _require(checksum == crc32(memoryview(packed)[4:]))
    header = json.loads(packed[8 : 8 + length])
    _require(header["outcomes"] == _checksum(**columns))
    _require(header.get("first", first) == first)  # The key is optional.
    arrays, at = {}, 8 + length
    for name, type, count in header["arrays"]:
        _require(
            type == _FLOAT if name.endswith("_values") and " " not in name else type in _INTEGERS
        )
        arrays[name] = np.frombuffer(packed, type, count, at)
        at += arrays[name].nbytes + -arrays[name].nbytes % 8
    names, ids = list(header["features"]), list(header["items"])
    _require(all(isinstance(name, str) for name in names + ids))
    _require(len(set(names)) == len(names) and CONSTANT not in names)

    pool_starts, pool_items = _lists(arrays["pool_sizes"], arrays["pool_items"], len(ids), MAX_POOL)
    arms = Names()
    item_arms = np.array([arms[id] for id in ids], np.int32)
    _require(not _repeats(pool_starts, item_arms[pool_items], np.full(len(arms), -1)))
    pools = arrays["pools"]
    first_items, sizes = pool_starts[pools], arrays["pool_sizes"][pools]

    def items_at(places: NDArray[Any]) -> Indices:
        _require(len(places) == len(pools) and (places <= sizes).all())
        return np.where(places > 0, pool_items[first_items + places - 1], np.int32(-1))

    _require(arrays["shown"].all() and len(pools) == len(columns["rewards"]))
    return Events(
        feature_names=names,
        contexts=_sparse("context", arrays, len(pools), len(names)),
        item_ids=ids,
        item_features=_sparse("item", arrays, len(ids), len(names)),
        pool_starts=pool_starts,
        pool_items=pool_items,
        pools=pools.astype(np.int32),
        shown=items_at(arrays["shown"]),
        choices={name: items_at(arrays[f"choice {name}"]) for name in choices},
        **columns,
    )


def _sparse(kind: str, arrays: dict[str, NDArray[Any]], rows: int, width: int) -> Sparse:
    sizes = arrays[f"{kind}_sizes"]
    starts, features = _lists(sizes, arrays[f"{kind}_features"], width, MAX_FEATURES)
    _require(len(sizes) == rows and not _repeats(starts, features, np.full(width, -1)))
    count = len(features)
    if (stored := arrays.get(f"{kind}_values")) is None:
        return Sparse(starts, features, ones(count))
    _require(len(stored) == count)
    return Sparse(starts, features, within(stored, -MAX_MAGNITUDE, MAX_MAGNITUDE))


def _lists(
    sizes: NDArray[Any], entries: NDArray[Any], bound: int, longest: int
) -> tuple[Offsets, Indices]:
    starts = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, dtype=np.int64, out=starts[1:])
    _require(starts[-1] == len(entries) and int(sizes.max(initial=0)) <= longest)
    _require(len(entries) == 0 or int(entries.max()) < bound)
    return starts, entries.astype(np.int32)


def within(numbers: NDArray[Any], least: float, most: float) -> Vector:
    """A writable copy, which is the type that kernels are compiled for."""
    _require(len(numbers) == 0 or (least <= numbers.min() and numbers.max() <= most))
    return numbers.astype(np.float64)


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("the batch is not as it was written")


@bare_kernel
def _repeats(starts: Offsets, entries: Indices, last_rows: Offsets) -> bool:
    """Whether any list holds an entry twice. `last_rows` starts as -1 for each possible entry."""
    repeats = 0
    for row in range(len(starts) - 1):
        for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            entry = np.uint32(entries[at])
            repeats += last_rows[entry] == row
            last_rows[entry] = row
    return repeats > 0
