"""A bounded, uniform sample of each slot's past observations."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandits.arrays import Indices, Offsets, Vector, enlarged
from bandits.draws import below, uniform
from bandits.jit import bare_kernel, inline, method, view
from bandits.point import Point
from bandits.solvers.rows import DENSE, Rows

GROUP = 4  # sparse rows are padded with zeros to a multiple of this
NONE_LEFT, NOT_KEPT = -1, -2

_ROWS, _VALUES, _COLUMNS, _MEMBERS = range(4)
_ROW_BYTES, _ENTRY_BYTES = 40, 4
_PADDING = np.uint32(0), 0.0
_FLOAT32_MAX = float(np.finfo(np.float32).max)


class Reservoir(NamedTuple):
    """Observations are appended to flat arrays, which are packed anew when one is full.

    Each slot lists its rows in `members`, in random order, so any prefix is a uniform sample too.
    """

    depth: Offsets  # one number: the most observations that a slot keeps
    ends: Offsets  # how much is in use of the rows, values, columns and members
    counts: Vector  # n: all observations of each slot, kept or not
    held: Offsets
    firsts: Offsets  # where each slot's list starts in `members`
    rooms: Offsets  # and how long it may get there
    members: Indices
    rows: Rows
    rewards: Vector

    @classmethod
    def create(cls, depth: int) -> "Reservoir":
        slots = (np.zeros(0, np.int64) for _ in range(3))
        ends = np.zeros(4, np.int64)
        return cls(np.array([depth]), ends, np.zeros(0), *slots, *_arenas(0, 0, 0))  # type: ignore

    def resized(self, slots: int) -> "Reservoir":
        fields = ("counts", "held", "firsts", "rooms")
        larger: dict[str, Any] = {field: enlarged(getattr(self, field), slots) for field in fields}
        return self._replace(**larger)

    def reserved(self, slot: int, features: int, budget: int) -> "Reservoir":
        """With room for one more observation. Past the budget, every slot keeps fewer."""
        if _has_room(self, slot, features):
            return self
        while True:
            live = _live(self)
            rows = 3 * int(self.held.sum()) // 2 + 64
            values, columns = (3 * entries // 2 + 8 * (features + GROUP) for entries in live)
            # While packing, the old arrays and the new exist together.
            cost = 2 * (_ROW_BYTES * rows + _ENTRY_BYTES * (values + columns))
            if cost <= budget or self.held.max() <= 1:
                break
            self.depth[0] = 3 * self.held.max() // 4
            np.minimum(self.held, self.depth[0], out=self.held)
        members, packed, rewards = _arenas(rows, values, columns)
        fresh = self._replace(members=members, rows=packed, rewards=rewards)
        _pack(self, fresh)
        return fresh

    def check_against(self, empty: "Reservoir", width: int) -> None:
        """Raise ValueError if a kernel could read out of bounds."""
        rows, lengths = self.rows, _lengths(self)
        dense = rows.column_starts == DENSE
        by_slot = ("depth", "ends", "counts", "held", "firsts", "rooms")
        if not (
            all(getattr(self, name).shape == getattr(empty, name).shape for name in by_slot)
            and len(rows.sizes) == len(rows.column_starts) == len(self.rewards) == lengths[_ROWS]
            and _within(self.depth, 1, empty.depth)
            and _within(self.ends, 0, np.array(lengths))
            and _within(self.held, 0, self.rooms)
            and _within(self.rooms, 0, self.ends[_MEMBERS])
            and _within(self.firsts, 0, self.ends[_MEMBERS] - self.rooms)
            and _within(self.counts, self.held - 1, np.inf)
            and _within(self.members, 0, lengths[_ROWS] - 1)
            and _within(rows.sizes, 0, width + GROUP * ~dense)
            and not (rows.sizes[~dense] % GROUP).any()
            and _within(rows.starts, 0, lengths[_VALUES] - rows.sizes)
            and _within(rows.column_starts[~dense], 0, lengths[_COLUMNS] - rows.sizes[~dense])
            and _within(rows.columns, 0, width - 1)
        ):
            raise ValueError("its samples are out of order")

    def forget_slot(self, slot: int) -> None:
        self.counts[slot] = self.held[slot] = 0

    def decay(self, slot: int, keep: float) -> None:
        """Fewer are kept once n falls below their number, so that all still weigh the same."""
        self.counts[slot] *= keep
        self.held[slot] = min(self.held[slot], np.ceil(self.counts[slot]))

    @method
    def can_take(self, slot: int, features: int) -> bool:
        ends = self.ends
        listed = self.held[slot] < self.rooms[slot] or self.held[slot] >= self.depth[0]
        return bool(
            ends[_ROWS] < len(self.rewards)
            and ends[_VALUES] + features + GROUP <= len(self.rows.values)
            and ends[_COLUMNS] + features + GROUP <= len(self.rows.columns)
            and (listed or ends[_MEMBERS] + _next_room(self, slot) <= len(self.members))
        )

    @method
    def offer(self, slot: int, x: Point, reward: float, draw: int) -> int:
        """Count an observation, and keep it with the right chance (Vitter's Algorithm R).

        Returns the row that made way for it, which lasts until the next packing; `NONE_LEFT` if
        none had to; or `NOT_KEPT`.
        """
        self.counts[slot] += 1.0
        held, left = self.held[slot], NONE_LEFT
        if held < self.depth[0] and held < self.counts[slot]:
            if held == self.rooms[slot]:
                _move_list(self, slot)
            place, first = below(draw, held + 1), self.firsts[slot]
            self.members[first + held] = self.members[first + place]
            self.held[slot] += 1
        else:
            place = int(uniform(draw) * self.counts[slot])
            if place >= held:
                return NOT_KEPT
            left = int(self.members[self.firsts[slot] + place])
        self.members[self.firsts[slot] + place] = _append(self, x, reward)
        return left

    @method
    def erase(self, slot: int, column: int) -> None:
        """Set one feature to 0 in all of a slot's observations."""
        rows = self.rows
        for row in members_of(self, slot):
            first = rows.column_starts[row]
            for place in range(rows.sizes[row]):
                if (place if first == DENSE else rows.columns[first + place]) == column:
                    rows.values[rows.starts[row] + place] = 0.0


@view
def members_of(reservoir: Reservoir, slot: int) -> Indices:
    first = reservoir.firsts[slot]
    return reservoir.members[first : first + reservoir.held[slot]]


def _arenas(rows: int, values: int, columns: int) -> tuple[Indices, Rows, Vector]:
    packed = Rows(
        np.zeros(rows, np.int64),
        np.zeros(rows, np.int32),
        np.zeros(rows, np.int64),
        np.zeros(columns, np.int32),
        np.zeros(values, np.float32),
    )
    return np.zeros(3 * rows, np.int32), packed, np.zeros(rows)


def _lengths(reservoir: Reservoir) -> list[int]:
    rows = reservoir.rows
    return [len(rows.starts), len(rows.values), len(rows.columns), len(reservoir.members)]


def _within(values: NDArray[np.number], low: object, high: object) -> bool:
    return bool(((values >= low) & (values <= high)).all())  # type: ignore[operator]


@inline
def _next_room(reservoir: Reservoir, slot: int) -> int:
    return int(max(8, 2 * reservoir.held[slot]))


@inline
def _move_list(reservoir: Reservoir, slot: int) -> None:
    members, end = reservoir.members, reservoir.ends[_MEMBERS]
    for place in range(reservoir.held[slot]):
        members[end + place] = members[reservoir.firsts[slot] + place]
    reservoir.firsts[slot], reservoir.rooms[slot] = end, _next_room(reservoir, slot)
    reservoir.ends[_MEMBERS] += reservoir.rooms[slot]


@inline
def _claim(reservoir: Reservoir, size: int, dense: bool, reward: float) -> int:
    """Lay out a new row, to be filled in."""
    rows, ends = reservoir.rows, reservoir.ends
    row = int(ends[_ROWS])
    rows.starts[row], rows.sizes[row], reservoir.rewards[row] = ends[_VALUES], size, reward
    rows.column_starts[row] = DENSE if dense else ends[_COLUMNS]
    ends[_ROWS] += 1
    ends[_VALUES] += size
    ends[_COLUMNS] += 0 if dense else size
    return row


@inline
def _append(reservoir: Reservoir, x: Point, reward: float) -> int:
    rows, dense = reservoir.rows, x.is_dense()
    size = x.size[0] if dense else (x.size[0] + GROUP - 1) // GROUP * GROUP
    row = _claim(reservoir, size, dense, reward)
    for place in range(size):
        column, value = (x.columns[place], x.values[place]) if place < x.size[0] else _PADDING
        rows.values[rows.starts[row] + place] = max(min(value, _FLOAT32_MAX), -_FLOAT32_MAX)
        if not dense:
            rows.columns[rows.column_starts[row] + place] = column
    return row


@bare_kernel
def _has_room(reservoir: Reservoir, slot: int, features: int) -> bool:
    return reservoir.can_take(slot, features)


@bare_kernel
def _live(reservoir: Reservoir) -> tuple[int, int]:
    """The values and columns of the rows that are still kept."""
    values = columns = 0
    for slot in range(len(reservoir.held)):
        for row in members_of(reservoir, slot):
            size = reservoir.rows.sizes[row]
            values += size
            columns += 0 if reservoir.rows.column_starts[row] == DENSE else size
    return values, columns


@bare_kernel
def _pack(old: Reservoir, new: Reservoir) -> None:
    """Copy the kept rows into the new arrays, slot by slot. The two share all other arrays."""
    for kind in range(len(new.ends)):
        new.ends[kind] = 0
    for slot in range(len(old.held)):
        members, first = members_of(old, slot), new.ends[_MEMBERS]
        for place in range(len(members)):
            row = members[place]
            size, columns = old.rows.sizes[row], old.rows.column_starts[row]
            copy = _claim(new, size, columns == DENSE, old.rewards[row])
            new.members[first + place] = copy
            for entry in range(size):
                value = old.rows.values[old.rows.starts[row] + entry]
                new.rows.values[new.rows.starts[copy] + entry] = value
                if columns != DENSE:
                    column = old.rows.columns[columns + entry]
                    new.rows.columns[new.rows.column_starts[copy] + entry] = column
        new.firsts[slot], new.rooms[slot] = first, len(members)
        new.ends[_MEMBERS] += len(members)
