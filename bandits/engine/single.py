"""One context and its arms, as a user gives them, turned into a batch of one event."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bandits.arrays import Indices, Keys, Offsets, Vector
from bandits.batch import Batch, Sparse
from bandits.errors import InputError
from bandits.features import MAX_MAGNITUDE, Arm, ArmLike, Context, flatten, key_of

_FIRST = np.zeros(1, np.int32)
_NO_REWARD = np.zeros(1)


class Single(NamedTuple):
    batch: Batch
    feature_names: Sequence[str]
    ids: tuple[str, ...]


def encode(
    context: Context,
    arms: Sequence[ArmLike],
    with_features: bool,
    reward: float | None = None,
    needs_features: bool = False,
) -> Single:
    """With a reward, the first arm is the one shown."""
    names, keys, values = _context(context)
    columns, starts = _run_of(len(values))
    ids = _ids(arms)
    item_keys, item_features, pool_items, pool_starts = _pool(ids)
    if needs_features or (with_features and any(type(arm) is not str for arm in arms)):
        added, keys, item_features = _add_arm_features(keys, arms, needs_features)
        names = [*names, *added]
    rewards = _NO_REWARD if reward is None else np.array([reward])
    contexts = Sparse(starts, columns, values)
    batch = Batch(
        keys, contexts, item_keys, item_features, pool_starts, pool_items, _FIRST, _FIRST, rewards
    )
    return Single(batch, names, ids)


def _context(context: Context) -> tuple[Sequence[str], Keys, Vector]:
    if isinstance(context, np.ndarray):
        if context.ndim != 1:
            raise InputError(f"context: expected a vector, found shape {context.shape}.")
        if context.dtype.kind in "biuf":
            values = context.astype(np.float64)
            # A bad number takes the slow way, whose message names its place.
            if np.abs(values).max(initial=0.0) <= MAX_MAGNITUDE:
                return *_places(len(values)), values
    named = flatten(context)
    keys = np.fromiter(map(key_of, named), np.int64, len(named))
    return list(named), keys, np.fromiter(named.values(), np.float64, len(named))


@functools.lru_cache(maxsize=8)
def _places(count: int) -> tuple[Sequence[str], Keys]:
    names = [str(place) for place in range(count)]
    return names, np.fromiter(map(key_of, names), np.int64, count)


@functools.lru_cache(maxsize=128)
def _run_of(count: int) -> tuple[Indices, Offsets]:
    return np.arange(count, dtype=np.int32), np.array([0, count], np.int64)


def _ids(arms: Sequence[ArmLike]) -> tuple[str, ...]:
    if isinstance(arms, (str, bytes, Mapping)) or not len(arms):
        raise InputError("arms: expected a list of at least one arm.")
    return tuple([arm if type(arm) is str else _id_of(arm) for arm in arms])


def _id_of(arm: Any) -> str:
    name = arm.get("id") if isinstance(arm, Mapping) else arm
    if not isinstance(name, (str, int, np.integer)):
        raise InputError(
            f'arms: expected an id or {{"id": …, "features": …}}, found {repr(arm)[:60]}.'
        )
    return str(name)


@functools.lru_cache(maxsize=32)
def _pool(ids: tuple[str, ...]) -> tuple[Keys, Sparse, Indices, Offsets]:
    if len(set(ids)) < len(ids):
        ordered = sorted(ids)
        twice = next(name for name, after in itertools.pairwise(ordered) if name == after)
        raise InputError(f'arms: "{twice[:60]}" is there twice. List each arm once.')
    keys = np.fromiter(map(key_of, ids), np.int64, len(ids))
    return keys, Sparse.empty(len(ids)), *_run_of(len(ids))


def _add_arm_features(
    keys: Keys, arms: Sequence[ArmLike], needed: bool
) -> tuple[list[str], Keys, Sparse]:
    given = [_features_of(arm) for arm in arms]
    if needed and all(features is None for features in given):
        raise InputError(
            'arms: a shared or hybrid model needs arm features. Give each arm as {"id": …, '
            '"features": {…}}, or use model=disjoint.'
        )
    rows = [flatten(features, "arms.features") for features in given]
    names = [name for row in rows for name in row]
    added = np.fromiter(map(key_of, names), np.int64, len(names))
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int64)
    features = np.arange(len(keys), len(keys) + len(added), dtype=np.int32)
    values = np.array([value for row in rows for value in row.values()], np.float64)
    return names, np.concatenate([keys, added]), Sparse(starts, features, values)


def _features_of(arm: ArmLike) -> Context:
    if isinstance(arm, Arm):
        return arm.features
    return arm.get("features") if isinstance(arm, Mapping) else None
