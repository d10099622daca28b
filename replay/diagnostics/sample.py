"""The events that the checks look at: a small log whole, and an even share of a large one.

Whether an event is kept depends on its place in the log alone, and never on the batches.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from bandits.arrays import Indices, Offsets, Vector
from bandits.batch import Sparse
from bandits.draws import mix, uniform
from bandits.jit import bare_kernel
from replay.events import Events, ones
from replay.logs.unread import Others, Unread
from replay.slices import join

if TYPE_CHECKING:
    import polars as pl

MAX_EVENTS = 1 << 17
# Events with many features fill the room sooner, but some are kept however wide they are.
_MAX_ENTRIES, _ENOUGH_EVENTS, _MAX_WIDE_ENTRIES = 1 << 20, 30_000, 3 << 20
_OFFERS_PER_ENTRY = 32  # most pools are shared
_LOG2_RUN = 4  # neighbours are kept together, so that a user's adjacent rows are
_MAX_PIECES = 64
_SHORT_ROW = 256  # bytes
_OPTIONAL = ("propensities", "weights", "counts", "times", "users")


@dataclass(frozen=True)
class Piece:
    events: Events  # contexts, pools, shown arms, rewards and choices; an arm is one item
    fields: dict[str, NDArray[Any]]  # `places` in the log, and those of `_OPTIONAL` that it has
    others: Others

    @property
    def entries(self) -> int:
        offers = self.events.pool_sizes // _OFFERS_PER_ENTRY
        cells = 0 if self.others is None else self.others.width * self.others.height
        return len(self.events.contexts.features) + int(offers.sum()) + cells

    def take(self, rows: Offsets) -> "Piece":
        fields = {name: values[rows] for name, values in self.fields.items()}
        others = None if self.others is None else self.others[rows]
        return Piece(_compact(self.events, rows), fields, others)


class Sample:
    def __init__(self) -> None:
        self.seen = 0
        self.share = 1.0  # halves whenever the sample outgrows its room
        self._pieces: list[Piece] = []
        self._settled = 0  # pieces that stay apart, since to join them all doubles the memory
        self._events = self._entries = 0

    def add(self, events: Events, others: Others) -> None:
        fields = {name: getattr(events, name) for name in _OPTIONAL}
        fields = {name: values for name, values in fields.items() if values is not None}
        fields["places"] = np.arange(self.seen, self.seen + len(events))
        self.seen += len(events)
        self._keep(Piece(events, fields, others), is_new=True)
        while self._is_overfull():
            pieces, self._pieces, self._events, self._entries = self._pieces, [], 0, 0
            self.share /= 2
            while pieces:
                self._keep(pieces.pop(0))
            self._settled = len(self._pieces)
        if len(self._pieces) - self._settled > _MAX_PIECES:
            self._pieces[self._settled :] = [_joined(self._pieces[self._settled :])]
            self._settled += 1

    def whole(self) -> Piece:
        self._pieces, self._settled = [_joined(self._pieces)], 1
        return self._pieces[0]

    def _keep(self, piece: Piece, is_new: bool = False) -> None:
        rows = np.empty(len(piece.events), np.int64)
        rows = rows[: _choose(piece.fields["places"], self.share, rows)]
        if not len(rows):
            return
        piece = piece.take(rows)
        if is_new:
            piece = replace(piece, others=_to_keep(piece.others))
        self._pieces.append(piece)
        self._events += len(rows)
        self._entries += piece.entries

    def _is_overfull(self) -> bool:
        most = _MAX_ENTRIES if self._events > _ENOUGH_EVENTS else _MAX_WIDE_ENTRIES
        return self._events > MAX_EVENTS or (self._entries > most and self._events > 1 << _LOG2_RUN)


def _joined(pieces: Sequence[Piece]) -> Piece:
    if len(pieces) == 1:
        return pieces[0]
    names = dict.fromkeys(name for piece in pieces for name in piece.fields)
    fields = {name: np.concatenate([_field(piece, name) for piece in pieces]) for name in names}
    return Piece(join([piece.events for piece in pieces]), fields, _joined_others(pieces))


def _field(piece: Piece, name: str) -> NDArray[Any]:
    """A batch leaves out weights or counts that are all 1, and propensities that are uniform."""
    if name in piece.fields:
        return piece.fields[name]
    sizes = piece.events.pool_sizes
    return 1 / sizes if name == "propensities" else np.ones(len(sizes))


def _joined_others(pieces: Sequence[Piece]) -> "pl.DataFrame | None":
    if all(piece.others is None for piece in pieces):
        return None
    import polars as pl

    def file_of(piece: Piece) -> object:
        return piece.others.parse if isinstance(piece.others, Unread) else id(piece)

    frames = []
    for _, alike in itertools.groupby(pieces, file_of):
        run = list(alike)
        others = run[0].others
        if isinstance(others, Unread):
            others = others.read(*(cast(Unread, each.others) for each in run[1:]))
        # The unnamed column gives a piece with no others its length.
        places = pl.DataFrame({"\0": np.concatenate([each.fields["places"] for each in run])})
        frames.append(places.hstack([] if others is None else _rewritten(others).get_columns()))
    return _rewritten(pl.concat(frames, how="diagonal_relaxed").drop("\0"))


def _to_keep(others: Others) -> Others:
    """Short rows stay unread, since most are thinned away before the log ends."""
    if isinstance(others, Unread):
        is_short = len(others.text) <= _SHORT_ROW * others.height
        return others if is_short else _rewritten(others.read())
    return None if others is None else _rewritten(others)


def _rewritten(frame: "pl.DataFrame") -> "pl.DataFrame":
    """Gathered text would keep its whole batch's buffers alive, so it is written afresh."""
    import polars as pl

    texts = [name for name, kind in frame.schema.items() if kind != pl.Float64]
    if not texts:
        return frame
    return frame.with_columns(pl.selectors.by_name(texts).cast(pl.String) + "")


def _compact(events: Events, rows: Offsets) -> Events:
    """The events of some rows, with no name, pool or zero that they do not need."""
    starts, features, values = events.contexts
    room = int((starts[rows + 1] - starts[rows]).sum())
    are_ones = values.base is ones(1).base  # as in R6; they need neither a look nor a copy
    new_values = ones(room) if are_ones else np.empty(room)
    contexts = Sparse(np.zeros(len(rows) + 1, np.int64), np.empty(room, np.int32), new_values)
    numbers = np.full(len(events.feature_names), -1, np.int32)
    used = np.empty(len(numbers), np.int32)
    used = used[: _copy_rows(starts, features, values, are_ones, rows, *contexts, numbers, used)]
    end = contexts.starts[-1]

    pools, pool_of_row = _renumbered(events.pools[rows], len(events.pool_starts) - 1)
    sizes = np.diff(events.pool_starts)[pools]
    pool_starts = np.append(0, sizes.cumsum())
    places = np.repeat(events.pool_starts[pools] - pool_starts[:-1], sizes) + np.arange(sizes.sum())
    items, _ = _renumbered(events.pool_items[places], len(events.item_ids))
    arms: dict[str, int] = {}
    arm_of = np.full(len(events.item_ids) + 1, -1, np.int32)  # The last is for a choice of -1.
    arm_of[items] = [arms.setdefault(events.item_ids[item], len(arms)) for item in items.tolist()]
    return Events(
        [events.feature_names[feature] for feature in used.tolist()],
        Sparse(contexts.starts, contexts.features[:end], contexts.values[:end]),
        list(arms),
        Sparse.empty(len(arms)),
        pool_starts,
        arm_of[events.pool_items[places]],
        pool_of_row,
        arm_of[events.shown[rows]],
        events.rewards[rows],
        choices={column: arm_of[chosen[rows]] for column, chosen in events.choices.items()},
    )


def _renumbered(numbers: NDArray[Any], limit: int) -> tuple[Offsets, Indices]:
    """The numbers below `limit` that occur, and the place of each of `numbers` among them."""
    occurs = np.zeros(limit, np.bool_)
    occurs[numbers] = True
    return occurs.nonzero()[0], (occurs.cumsum(dtype=np.int32) - 1).take(numbers)


@bare_kernel
def _choose(places: Offsets, share: float, rows: Offsets) -> int:
    count, run, kept = 0, -1, False
    for row in range(len(places)):
        if places[row] >> _LOG2_RUN != run:
            run = places[row] >> _LOG2_RUN
            kept = run == 0 or uniform(mix(15, run)) < share  # so that some event always is
        if kept:
            rows[count] = row
            count += 1
    return count


@bare_kernel
def _copy_rows(
    starts: Offsets,
    features: Indices,
    values: Vector,
    are_ones: bool,
    rows: Offsets,
    new_starts: Offsets,
    new_features: Indices,
    new_values: Vector,
    numbers: Indices,
    used: Indices,
) -> int:
    """Features are numbered anew as they turn up. Gives how many there are."""
    end = count = 0
    for place in range(len(rows)):
        for entry in range(np.uint64(starts[rows[place]]), np.uint64(starts[rows[place] + 1])):
            if are_ones or values[entry] != 0:
                feature = np.uint32(features[entry])
                if numbers[feature] < 0:
                    numbers[feature], used[count] = count, feature
                    count += 1
                new_features[np.uint64(end)] = numbers[feature]
                if not are_ones:
                    new_values[np.uint64(end)] = values[entry]
                end += 1
        new_starts[place + 1] = end
    return count
