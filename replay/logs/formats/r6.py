"""Yahoo!'s R6A and R6B click logs."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from bandits.arrays import Bytes
from bandits.batch import Sparse
from bandits.features import MAX_MAGNITUDE
from replay.events import Events, ones
from replay.logs.columns import Columns
from replay.logs.formats.table import EventsTable
from replay.logs.limits import MAX_FEATURES, MAX_POOL
from replay.logs.reading import NOT_IN_POOL, Reading, quoted
from replay.logs.sources.source import Source
from replay.logs.tokenizers import r6

# A colon before "|user" is part of a Vowpal Wabbit label.
_LINE = re.compile(r"(?!(?:ccb|slates)\s)(?:[^\s:]+\s+){3}\|user\b(.*)")  # Those words are VW's.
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


class _R6(EventsTable):
    valued: ClassVar[bool]  # whether features are written index:value
    feature: ClassVar[str]

    @classmethod
    def recognises(cls, source: Source) -> bool:
        # A vote, so that one damaged line does not decide between the two.
        lines = [found[1] for found in map(_LINE.match, source.first_lines) if found]
        lines = [line for line in lines if "|" in line] or lines
        return bool(lines) and (2 * sum(":" in line for line in lines) > len(lines)) == cls.valued

    def batches(
        self, columns: Columns, reading: Reading
    ) -> Iterator[tuple[Events, Mapping[str, Any]]]:
        self._scan = r6.Scan.create()
        for block in reading.blocks(self.source, _BLOCK_SCALE):
            at = 0
            while at < len(block):
                at = self._fill(block, at, reading)
                self._report(reading)
                events = self._events(block)
                yield events, {"time": self._scan.timestamps[: len(events)].copy()}

    def _fill(self, block: Bytes, at: int, reading: Reading) -> int:
        tally = self._scan.tally
        self._scan.clear()
        while True:
            outcome, at = r6.scan_lines(self._scan, block, at, self.valued)
            if outcome < r6.FAULTS:
                return at
            blamed = block[tally[r6.AT] : tally[r6.TO]].tobytes()
            found = quoted(blamed) if blamed else "the end of the line"
            cause = f"expected {_EXPECTED.get(outcome, self.feature)}, found {found}"
            reading.bad(self.source, int(tally[r6.LINE]), cause)

    def _report(self, reading: Reading) -> None:
        tally = self._scan.tally.tolist()
        if tally[r6.MISSING]:
            reading.skip(self.source, tally[r6.FIRST_MISSING], NOT_IN_POOL, tally[r6.MISSING])
        if tally[r6.ODD_LINE]:
            place = self.source.place(tally[r6.ODD_LINE])
            reading.warn(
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
        values = rows.values[:end].copy() if self.valued else ones(end)
        return Sparse(rows.starts[: count + 1].copy(), rows.features[:end].copy(), values)


class R6A(_R6):
    """`1241160900 109513 0 |user 2:0.1 1:1.0 |109513 2:0.5 1:1.0 |109514 2:0.3 1:1.0`"""

    valued, feature = True, 'a feature such as "2:0.5"'
    parts = ("arm", "reward", "pool", "arm_features", "context")


class R6B(_R6):
    """`1317513291 id-500001 0 |user 1 9 11 |id-500001 |id-500002`"""

    valued, feature = False, "a feature's index"
    parts = ("arm", "reward", "pool", "context")
