"""The tokenizer of R6 lines. Any byte up to a space, such as a tab, counts as one.

An article's text is parsed once per batch and then known by its fingerprint, and a pool that is
written exactly as on the line before is not read at all.
"""

from typing import NamedTuple

import numpy as np

from bandits.arrays import Bytes, Indices, Keys, Offsets, Vector
from bandits.batch import Sparse
from bandits.features import MAX_MAGNITUDE
from bandits.jit import bare_kernel, inline
from replay.logs.limits import MAX_FEATURES, MAX_LINE_BYTES, MAX_POOL
from replay.logs.tokenizers.floats import read_decimal, read_whole
from replay.logs.tokenizers.words import SPACE, byte_at, find, fingerprint, line_end, same

# Why a scan stopped. Those from FAULTS on blame the text from AT to TO.
DONE, FULL, FAULTS = 0, 1, 2
TIME, ARTICLE, CLICK, USER, FEATURE, INDEX, VALUE, TWICE, BARE, POOL, REPEAT, CROWD = range(2, 14)
# The places in `Scan.tally`. Those from EVENTS on are cleared for each batch.
LINE, AT, TO, MARK, EVENTS, POOLS, ITEMS, ARMS, FEATURES = range(9)
LAST_POOL, LAST_LENGTH, MISSING, FIRST_MISSING, ODD_INDEX, ODD_LINE = range(9, 15)

_MOST_EVENTS, _MOST_ITEMS, _MOST_ENTRIES = 1 << 16, 1 << 15, MAX_LINE_BYTES
_ARTICLE_FEATURES = 6
_BAR, _COLON, _ZERO = b"|:0"
_USER = np.frombuffer(b"|user", np.uint8)


class Table(NamedTuple):
    """From fingerprints to small numbers, by open addressing."""

    prints: Keys
    numbers: Indices

    @classmethod
    def create(cls) -> "Table":
        return cls(np.empty(2 * _MOST_ITEMS, np.int64), np.empty(2 * _MOST_ITEMS, np.int32))


class Scan(NamedTuple):
    """One batch in the making. Memory is reserved for the worst case, and mostly never touched."""

    tally: Offsets
    contexts: Sparse
    pools: Indices
    shown: Indices
    rewards: Vector
    timestamps: Offsets
    pool_starts: Offsets
    pool_items: Indices
    item_table: Table
    item_features: Sparse
    item_arms: Indices
    arm_table: Table
    arm_spans: Offsets  # where each arm's id is in the block
    arm_items: Indices  # the item that stands for each arm in the last pool
    arm_marks: Offsets  # the LAST_POOL of the last pool that each arm was in
    indices: Indices  # R6's index of each feature of the batch
    features: Indices  # the reverse, or -1
    feature_marks: Offsets  # by index: the MARK of the last list that it was in

    @classmethod
    def create(cls) -> "Scan":
        def numbers(count: int) -> Indices:
            return np.zeros(count, np.int32)

        def rows(count: int, entries: int) -> Sparse:
            return Sparse(np.zeros(count + 1, np.int64), numbers(entries), np.zeros(entries))

        return cls(
            np.zeros(ODD_LINE + 1, np.int64),
            rows(_MOST_EVENTS, _MOST_ENTRIES),
            numbers(_MOST_EVENTS),
            numbers(_MOST_EVENTS),
            np.zeros(_MOST_EVENTS),
            np.zeros(_MOST_EVENTS, np.int64),
            np.zeros(_MOST_EVENTS + 1, np.int64),
            numbers(_MOST_ENTRIES),
            Table.create(),
            rows(_MOST_ITEMS, _MOST_ITEMS * _ARTICLE_FEATURES),
            numbers(_MOST_ITEMS),
            Table.create(),
            np.zeros((_MOST_ITEMS, 2), np.int64),
            numbers(_MOST_ITEMS),
            np.zeros(_MOST_ITEMS, np.int64),
            numbers(MAX_FEATURES + 1),
            np.full(MAX_FEATURES + 1, -1, np.int32),
            np.zeros(MAX_FEATURES + 1, np.int64),
        )

    def clear(self) -> None:
        self.features[self.indices[: self.tally[FEATURES]]] = -1
        self.item_table.numbers[:] = self.arm_table.numbers[:] = -1
        self.tally[EVENTS:] = 0


@bare_kernel
def scan_lines(scan: Scan, block: Bytes, at: int, valued: bool) -> tuple[int, int]:
    """Read lines from `at`. Returns why it stopped, and where to go on."""
    tally = scan.tally
    while at < len(block):
        newline = line_end(block, at)
        entries = max(scan.contexts.starts[tally[EVENTS]], scan.pool_starts[tally[POOLS]])
        if (
            max(tally[EVENTS], tally[POOLS]) == _MOST_EVENTS
            or tally[ITEMS] + MAX_POOL >= _MOST_ITEMS
            or (entries > 0 and entries + newline - at > _MOST_ENTRIES)
        ):
            return FULL, at
        tally[LINE] += 1
        start, end = _skip_spaces(block, at, newline), _trimmed_end(block, at, newline)
        at = newline + 1
        if start < end:
            fault = _line(scan, block, start, end, valued)
            if fault != DONE:
                return fault, at
    return DONE, at


@inline
def _blame(tally: Offsets, fault: int, block: Bytes, start: int, end: int) -> int:
    tally[AT], tally[TO] = start, _word_end(block, start, end)
    return fault


@inline
def _line(scan: Scan, block: Bytes, start: int, end: int, valued: bool) -> int:
    tally = scan.tally
    time, time_end = read_whole(block, start)
    if time_end == start or byte_at(block, time_end) > SPACE:
        return _blame(tally, TIME, block, start, end)
    article = _skip_spaces(block, time_end, end)
    article_end = _word_end(block, article, end)
    if article == end or byte_at(block, article) == _BAR:
        return _blame(tally, ARTICLE, block, article, end)
    at = _skip_spaces(block, article_end, end)
    click = byte_at(block, at) - _ZERO
    if not 0 <= click <= 1 or byte_at(block, at + 1) > SPACE:
        return _blame(tally, CLICK, block, at, end)
    at = _skip_spaces(block, at + 1, end)
    for place in range(len(_USER)):
        if byte_at(block, at + place) != _USER[place]:
            return _blame(tally, USER, block, at, end)
    user, event = at + len(_USER), tally[EVENTS]
    pool = min(find(block, user, _BAR, _BAR), end)
    if user < pool and byte_at(block, user) > SPACE:
        return _blame(tally, USER, block, at, end)
    fault = _features(scan, scan.contexts, event, block, user, pool, valued, False)
    if fault != DONE:
        return fault
    if pool == end:
        return _blame(tally, POOL, block, end, end)
    length = end - pool
    if length != tally[LAST_LENGTH] or not same(block, pool, block, tally[LAST_POOL], length):
        tally[LAST_POOL], tally[LAST_LENGTH] = pool, 0
        fault = _pool(scan, block, pool, end, valued)
        if fault != DONE:
            return fault
        tally[LAST_LENGTH] = length
    table = scan.arm_table
    arm = table.numbers[_cell(table, fingerprint(block, article, article_end, 0))]
    if arm < 0 or scan.arm_marks[arm] != tally[LAST_POOL]:
        tally[FIRST_MISSING] = tally[FIRST_MISSING] or tally[LINE]
        tally[MISSING] += 1
    else:
        scan.pools[event], scan.shown[event] = tally[POOLS] - 1, scan.arm_items[arm]
        scan.timestamps[event], scan.rewards[event] = time, click
        tally[EVENTS] += 1
    return DONE


@inline
def _pool(scan: Scan, block: Bytes, at: int, end: int, valued: bool) -> int:
    tally, table = scan.tally, scan.item_table
    first = filled = scan.pool_starts[tally[POOLS]]
    while at < end:
        start, at = at + 1, min(find(block, at + 1, _BAR, _BAR), end)
        stop = _trimmed_end(block, start, at)
        if filled - first == MAX_POOL:
            return _blame(tally, CROWD, block, start, stop)
        key = fingerprint(block, start, stop, 0)
        cell = _cell(table, key)
        if table.numbers[cell] < 0:
            fault = _item(scan, block, start, stop, valued)
            if fault != DONE:
                return fault
            table.prints[cell], table.numbers[cell] = key, tally[ITEMS] - 1
        item = np.uint32(table.numbers[cell])
        arm = np.uint32(scan.item_arms[item])
        if scan.arm_marks[arm] == tally[LAST_POOL]:
            return _blame(tally, REPEAT, block, start, stop)
        scan.arm_marks[arm], scan.arm_items[arm] = tally[LAST_POOL], item
        scan.pool_items[np.uint64(filled)] = item
        filled += 1
    tally[POOLS] += 1
    scan.pool_starts[tally[POOLS]] = filled
    return DONE


@inline
def _item(scan: Scan, block: Bytes, start: int, end: int, valued: bool) -> int:
    tally, table = scan.tally, scan.arm_table
    id_end, item = _word_end(block, start, end), tally[ITEMS]
    if id_end == start:
        return _blame(tally, POOL, block, start - 1, end)
    if id_end < end and not valued:
        return _blame(tally, BARE, block, _skip_spaces(block, id_end, end), end)
    fault = _features(scan, scan.item_features, item, block, id_end, end, valued, True)
    if fault != DONE:
        return fault
    key = fingerprint(block, start, id_end, 0)
    cell = _cell(table, key)
    if table.numbers[cell] < 0:
        arm = tally[ARMS]
        table.prints[cell], table.numbers[cell] = key, arm
        scan.arm_spans[arm, 0], scan.arm_spans[arm, 1], scan.arm_marks[arm] = start, id_end, 0
        tally[ARMS] += 1
    scan.item_arms[item] = table.numbers[cell]
    tally[ITEMS] += 1
    return DONE


@inline
def _features(
    scan: Scan, out: Sparse, row: int, block: Bytes, at: int, end: int, valued: bool, article: bool
) -> int:
    tally = scan.tally
    mark = tally[MARK] = tally[MARK] + 1
    filled = np.uint64(out.starts[row])
    while True:
        start = _skip_spaces(block, at, end)
        if start >= end:
            break
        index, at = read_whole(block, start)
        value = 1.0
        if at == start or (valued and byte_at(block, at) != _COLON):
            return _blame(tally, FEATURE, block, start, end)
        if valued:
            value, at = read_decimal(block, at + 1)
            if not abs(value) <= MAX_MAGNITUDE:
                return _blame(tally, VALUE, block, start, end)
        if at < end and byte_at(block, at) > SPACE:
            return _blame(tally, VALUE if valued else FEATURE, block, start, end)
        if article and not 1 <= index <= _ARTICLE_FEATURES:
            if tally[ODD_LINE] == 0:
                tally[ODD_INDEX], tally[ODD_LINE] = index, tally[LINE]
            continue
        if index > MAX_FEATURES:
            return _blame(tally, INDEX, block, start, end)
        place = np.uint64(index)
        if scan.feature_marks[place] == mark and valued:
            return _blame(tally, TWICE, block, start, end)
        if scan.feature_marks[place] != mark and index != 1:  # policies add the constant
            if scan.features[place] < 0:
                scan.features[place], scan.indices[tally[FEATURES]] = tally[FEATURES], index
                tally[FEATURES] += 1
            out.features[filled], out.values[filled] = scan.features[place], value
            filled += np.uint64(1)
        scan.feature_marks[place] = mark
    out.starts[row + 1] = np.int64(filled)
    return DONE


@inline
def _cell(table: Table, key: int) -> np.uint64:
    mask = np.uint64(len(table.numbers) - 1)
    cell = np.uint64(key) & mask
    while table.numbers[cell] >= 0 and table.prints[cell] != key:
        cell = (cell + np.uint64(1)) & mask
    return cell


@inline
def _skip_spaces(text: Bytes, at: int, end: int) -> int:
    while at < end and byte_at(text, at) <= SPACE:
        at += 1
    return at


@inline
def _word_end(text: Bytes, at: int, end: int) -> int:
    while at < end and byte_at(text, at) > SPACE:
        at += 1
    return at


@inline
def _trimmed_end(text: Bytes, start: int, end: int) -> int:
    while end > start and byte_at(text, end - 1) <= SPACE:
        end -= 1
    return end
