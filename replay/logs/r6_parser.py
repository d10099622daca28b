"""From the tokenizer's arrays and fault codes to events and messages."""

from collections.abc import Iterator

from bandits.arrays import Bytes
from bandits.batch import Sparse
from bandits.features import MAX_MAGNITUDE
from replay.events import Events, ones
from replay.logs import r6_scan as r6
from replay.logs.limits import MAX_FEATURES, MAX_POOL
from replay.logs.reading import NOT_IN_POOL, Reading, quoted
from replay.logs.source import Source

# Most of a line is its pool, which a batch holds once. Each batch costs a policy some 0.5 ms.
_BLOCK_SCALE = 4
_EXPECTED = {
    r6.TIME: "a timestamp",
    r6.ARTICLE: "the shown article",
    r6.CLICK: "a click of 0 or 1",
    r6.USER: '"|user"',
    r6.INDEX: f"a feature index within the limit of {MAX_FEATURES:,}",
    r6.VALUE: f"a finite number within ±{MAX_MAGNITUDE:g} as the feature's value",
    r6.TWICE: "each feature once",
    r6.BARE: 'a "|" before the next article',
    r6.POOL: 'an article of the pool, as "|" and its id',
    r6.REPEAT: "each article once in the pool",
    r6.CROWD: f"the pool to end within the limit of {MAX_POOL:,} arms",
}


class Parser:
    def __init__(self, valued: bool, reading: Reading) -> None:
        self._valued, self._reading = valued, reading
        self._scan = r6.Scan.create()
        feature = 'a feature such as "2:0.5"' if valued else "a feature's index"
        self._expected = _EXPECTED | {r6.FEATURE: feature}

    def parse(self, source: Source) -> Iterator[Events]:
        self._scan.tally[r6.LINE] = 0
        for block in self._reading.blocks(source, _BLOCK_SCALE):
            at = 0
            while at < len(block):
                at = self._fill(source, block, at)
                self._report(source)
                yield self._events(block)

    def _fill(self, source: Source, block: Bytes, at: int) -> int:
        tally = self._scan.tally
        self._scan.clear()
        while True:
            outcome, at = r6.scan_lines(self._scan, block, at, self._valued)
            if outcome < r6.FAULTS:
                return at
            blamed = block[tally[r6.AT] : tally[r6.TO]].tobytes()
            found = quoted(blamed) if blamed else "the end of the line"
            cause = f"expected {self._expected[outcome]}, found {found}"
            self._reading.bad(source, int(tally[r6.LINE]), cause)

    def _report(self, source: Source) -> None:
        tally = self._scan.tally.tolist()
        if tally[r6.MISSING]:
            self._reading.skip(source, tally[r6.FIRST_MISSING], NOT_IN_POOL, tally[r6.MISSING])
        if tally[r6.ODD_LINE]:
            place = source.place(tally[r6.ODD_LINE])
            self._reading.warn(
                f"{place}: an article has feature {tally[r6.ODD_INDEX]}. "
                "R6A's are 1 to 6, so any other is ignored.",
                topic="odd article feature",
            )

    def _events(self, block: Bytes) -> Events:
        scan = self._scan
        events, pools, items, _, features = scan.tally[r6.EVENTS : r6.FEATURES + 1].tolist()
        spans = scan.arm_spans[scan.item_arms[:items]].tolist()
        return Events(
            feature_names=list(map(str, scan.indices[:features].tolist())),
            contexts=self._first_rows(scan.contexts, events),
            item_ids=[str(block.data[start:end], "utf-8") for start, end in spans],
            item_features=self._first_rows(scan.item_features, items),
            pool_starts=scan.pool_starts[: pools + 1].copy(),
            pool_items=scan.pool_items[: scan.pool_starts[pools]].copy(),
            pools=scan.pools[:events].copy(),
            shown=scan.shown[:events].copy(),
            rewards=scan.rewards[:events].copy(),
        )

    def _first_rows(self, rows: Sparse, count: int) -> Sparse:
        end = rows.starts[count]
        values = rows.values[:end].copy() if self._valued else ones(end)
        return Sparse(rows.starts[: count + 1].copy(), rows.features[:end].copy(), values)
