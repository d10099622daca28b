"""Making room in a model for a lesson's arm and features, within its limits."""

from typing import NamedTuple

import numpy as np

from bandits.arrays import Keys
from bandits.batch import Batch
from bandits.errors import UnsuitableError
from bandits.key_index import admit, count_unknown
from bandits.limits import Limits
from bandits.models.adaptive import Adaptive
from bandits.models.base import Axis, Model, Size
from bandits.point import product_keys

# Features that come and go may widen a model only while this many arms would still fit.
_ARMS_TO_KEEP_ROOM_FOR = 128
_INDEX_BYTES = 112  # a place's share of its index and of the working space


class Room(NamedTuple):
    model: Model
    whole: bool  # whether all of the lesson's features fit
    forgot: set[str]  # of "arms" and "features", those of which one had to make way


def cost_of(model: Model, size: Size) -> int:
    return model.cost(size) + _INDEX_BYTES * sum(size.values())


def capacity_of(model: Model) -> dict[Axis, int]:
    return {axis: index.capacity for axis, index in model.indexes().items()}


def make_room(model: Model, batch: Batch, event: int, lesson: int, limits: Limits) -> Room:
    """The model with a place for the event's arm and features."""
    wanted = {axis: _keys_of(axis, batch, event) for axis in model.indexes()}
    needed = {
        axis: int(index.filled[0]) + count_unknown(index, wanted[axis])
        for axis, index in model.indexes().items()
    }
    capacity = capacity_of(model)
    if any(needed[axis] > capacity[axis] for axis in needed):
        size = {axis: max(needed[axis], capacity[axis]) for axis in needed}
        if isinstance(model, Adaptive):
            model = model.simplified(size, limits.memory_bytes)
        if not limits.forget:
            check_fits(model, needed, limits)
        size = _grown(model, size, {axis: len(wanted[axis]) + 1 for axis in wanted}, limits)
        if size != capacity:
            model = model.resized(size)
    whole, forgot = True, set()
    for axis, index in model.indexes().items():
        recycled = np.empty(len(wanted[axis]), np.int32)
        for place in recycled[: admit(index, wanted[axis], lesson, recycled)].tolist():
            model.forget(axis, place)
            forgot.add("arms" if axis == "arms" else "features")
        whole = whole and len(wanted[axis]) < index.capacity + (axis == "arms")
    spare = limits.memory_bytes - cost_of(model, capacity_of(model))
    return Room(model.reserved(batch, event, int(batch.shown[event]), spare), whole, forgot)


def check_fits(model: Model, size: Size, limits: Limits) -> None:
    """Refuse a size that is past the limits."""
    for axis, count in size.items():
        if count > _most(axis, limits):
            noun, limit = ("arms", limits.arms) if axis == "arms" else ("features", limits.features)
            raise UnsuitableError(
                f"it would hold more than {limit:,} {noun}, which is the limit. "
                "Leave out ids that never repeat."
            )
    cost = cost_of(model, size)
    if cost > limits.memory_bytes:
        width = max(size.get("features", 0), size.get("products", 0))
        arms = f" for each of {size['arms']:,} arms" if "arms" in size else ""
        raise UnsuitableError(
            f"{width:,} features{arms} need {cost / 2**20:,.0f} MB, and the memory budget is "
            f"{limits.memory_mb:,g} MB. Raise the budget, use fewer features, or, in place of "
            "an exact policy, use flinucb-sa, whose memory is linear in the features. "
            "It also replays faster from about 1,000 features on."
        )


def _keys_of(axis: Axis, batch: Batch, event: int) -> Keys:
    """Sorted, so that no column depends on the order in which a file lists its features."""
    item = int(batch.shown[event])
    if axis == "arms":
        return batch.item_keys[item : item + 1].copy()
    if axis == "products":
        return np.sort(product_keys(batch, event, item))
    features, values = batch.contexts.row(event)
    return np.sort(batch.feature_keys[features[values != 0]])


def _most(axis: Axis, limits: Limits) -> int:
    return limits.arms if axis == "arms" else limits.features + 1  # the constant comes free


def _grown(model: Model, needed: Size, lesson: Size, limits: Limits) -> dict[Axis, int]:
    """The capacities to grow to: what is needed and a little more, as far as the limits allow."""
    size, size_before = capacity_of(model), capacity_of(model)
    short = [axis for axis in needed if needed[axis] > size[axis]]
    if "arms" in size:
        size["arms"] = max(size["arms"], 1)
    for axis in short:
        essential = lesson[axis] if limits.forget and axis != "arms" else needed[axis]
        size[axis] = _largest(model, size, axis, min(essential, needed[axis]), limits)
    for axis in short:
        assumed = dict(size)
        if limits.forget and axis != "arms" and "arms" in size:
            assumed["arms"] = max(size["arms"], min(limits.arms, _ARMS_TO_KEEP_ROOM_FOR))
        # Dense features all come with the first lesson, and spare columns would only slow it.
        spare = needed[axis] // 8 if size_before[axis] > 1 else 0
        size[axis] = _largest(model, assumed, axis, needed[axis] + spare, limits)
    return size


def _largest(model: Model, size: Size, axis: Axis, goal: int, limits: Limits) -> int:
    """The largest capacity on one axis, from its present one up to `goal`, that fits."""
    low, high = size[axis], min(goal, _most(axis, limits))
    while low < high:
        middle = (low + high + 1) // 2
        if cost_of(model, {**size, axis: middle}) <= limits.memory_bytes:
            low = middle
        else:
            high = middle - 1
    return low
