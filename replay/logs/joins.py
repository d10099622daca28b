"""A second table, such as orders, held in memory and looked up for each row of the log in turn."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from bandits.errors import InputError
from bandits.features import MAX_MAGNITUDE
from replay.logs.columns import KEY, Columns, listed
from replay.logs.detection import Detected
from replay.logs.formats.column_types import ColumnTypes
from replay.logs.formats.table import Table
from replay.logs.frames.chunk import Chunk
from replay.logs.frames.condition import Condition
from replay.logs.frames.series import ids_of
from replay.logs.reading import DEFAULT_ADVICE, Reading, quoted
from replay.logs.values import number_readers

_ROWS = " rows"  # how many rows of the table have a key


@dataclass(frozen=True)
class _Partners:
    rows: pl.DataFrame  # one for each key, in the order of `hashes`, and then an empty one
    hashes: np.ndarray
    reward: str | None  # the column that was summed


class Join:
    def __init__(self, log: Detected) -> None:
        self._log = log
        self.name = str(log.partners[0].name if len(log.partners) == 1 else log.options.join)
        self._loaded: dict[tuple[Any, ...], _Partners] = {}

    def types(self, table: Table, columns: Columns, reading: Reading) -> dict[str, Any]:
        return dict(self.partners(table, columns, reading).rows.schema)

    def partners(self, table: Table, columns: Columns, reading: Reading) -> _Partners:
        used = [*columns.roles.values(), *columns.context, *columns.own.values()]
        wanted = {name: table.added[name] for name in used if table.added.get(name)}
        reward = columns.roles["reward"] if columns.roles["reward"] in wanted else None
        texts = {columns.own[key] for key in columns.texts} | {columns.roles["arm"]}
        if (key := (reward, *wanted)) not in self._loaded:
            frame = self._read(wanted, reward, texts, reading)
            summed = [reward, columns.roles.get("trials")] if reward else []
            self._check(frame, table, columns, summed, reading)
            self._loaded = {key: _by_key(frame, reward, summed)}
        return self._loaded[key]

    def _check(
        self,
        frame: pl.DataFrame,
        table: Table,
        columns: Columns,
        summed: list[Any],
        reading: Reading,
    ) -> None:
        if frame.columns == [KEY]:
            theirs = listed([name for name, column in table.added.items() if column])
            reading.warn(f"No option names a column of {self.name}. Its columns are: {theirs}.")
        for name in [name for name in columns.context if name in frame.columns] if summed else ():
            reading.warn(
                f"The context {quoted(name)} comes from the table of rewards, so it may give the "
                "reward away. Name only what was known before the choice."
            )
        where = self._log.options.where
        tested = (
            {columns.own.get(name, "") for name in Condition(where).columns} if where else set()
        )
        for name in tested.intersection(frame.columns).difference(summed):
            if frame.select(pl.struct(KEY, name).n_unique() > pl.col(KEY).n_unique()).item():
                raise InputError(
                    f"--where looks at {quoted(name)}, which differs between rows of {self.name} "
                    "that have one key. Filter that table first, and join what is left."
                )

    def _read(
        self, wanted: dict[str, str], reward: str | None, texts: set[str], log: Reading
    ) -> pl.DataFrame:
        options, types, frames = self._log.options, ColumnTypes(), []
        own = {name: column for name, column in wanted.items() if name != reward}
        roles = {"reward": wanted[reward]} if reward else {}
        read = number_readers(options.default_reward)["reward"]
        reading = Reading(options.skip_bad, stop=log.stop)
        for types.settled in (False, True):
            for table in self._log.partner_tables():
                keys = {KEY + name: name for name in table.keys}
                columns = Columns(roles, own=own, texts=frozenset(texts & own.keys())).with_texts(
                    keys
                )
                if not (types.settled or table.needs_survey(columns)):
                    continue
                for chunk in table.chunks(columns, types, reading):
                    if not types.settled:
                        continue
                    cells = {name: chunk.own[name] for name in own}
                    cells[KEY] = _key_of([chunk.own[key] for key in keys])
                    if reward:
                        numbers = chunk.numbers(
                            chunk.roles["reward"], read, -MAX_MAGNITUDE, MAX_MAGNITUDE
                        )
                        cells[reward] = pl.Series(numbers)
                    chunk.report(reading)
                    frames.append(pl.DataFrame(cells).filter(chunk.sound()))
        log.take_over(0, reading.warnings)
        if not frames:
            raise InputError(f"--join: {self.name} has no rows.")
        return pl.concat(frames, how="diagonal_relaxed")


class Matches:
    """One pass of a join."""

    def __init__(self, join: Join) -> None:
        self._join = join
        self._partners: _Partners | None = None
        self._hits = np.zeros(0, np.int64)  # by key; the last counts the rows with no partner
        self._first_key: Any = None

    def partners_of(
        self, chunk: Chunk, keys: list[Any], table: Table, columns: Columns, reading: Reading
    ) -> dict[str, pl.Series]:
        partners = self._partners = self._join.partners(table, columns, reading)
        wanted, none = _key_of(keys), len(partners.hashes)
        hashes = wanted.hash().to_numpy()
        order = np.argsort(hashes)  # Looked up in order, they find the table's hashes in the cache.
        rows = np.empty(len(chunk), np.int64)
        rows[order] = np.searchsorted(partners.hashes, hashes[order])
        rows[~(partners.rows[KEY][rows] == wanted).fill_null(False).to_numpy()] = none
        if not len(self._hits):
            self._hits, self._first_key = np.zeros(none + 1, np.int64), wanted[0]
        np.add.at(self._hits, rows, 1)
        if partners.reward and table.options.default_reward is None:
            cause = f"no row of {self._join.name} has its key; {DEFAULT_ADVICE}"
            chunk.blame(np.flatnonzero(rows == none), lambda _: cause)
        return partners.rows.drop(KEY)[rows].to_dict()

    def report(self, reading: Reading) -> None:
        if self._partners is None:
            return
        name, summed = self._join.name, self._partners.reward
        hits, alone = self._hits[:-1], int(self._hits[-1])
        rows = self._partners.rows[_ROWS].to_numpy()[:-1]
        if not hits.any():
            raise InputError(
                f"--on: no key of the log is in {name}. The log's first is "
                f"{quoted(self._first_key)}, and one of that table's is "
                f"{quoted(self._partners.rows[KEY][0])}. Name the column that both share."
            )
        used = "their rewards are summed" if summed else "the first row of each is used"
        twice = "their reward is counted for each row; if it belongs to one, join on that row's id"
        counts = {
            f"Rows of the log with no partner in {name}": alone,
            f"Rows of {name} with no partner in the log, which are not used": rows[hits == 0].sum(),
            f"Keys that repeat in {name}, so that {used}": np.sum((rows > 1) & (hits > 0)),
            f"Keys that repeat in the log, so that {twice}": np.sum(hits > 1) if summed else 0,
        }
        for text, count in counts.items():
            if count:
                reading.warn(f"{text}: {int(count):,}.")


def _key_of(parts: list[pl.Series]) -> pl.Series:
    ids = [pl.lit(ids_of(part, also_ids=("NA",))) for part in parts]  # which may be Namibia
    return pl.select(pl.concat_str(ids, separator="\x1f")).to_series()


def _by_key(frame: pl.DataFrame, reward: str | None, summed: list[Any]) -> _Partners:
    cells = [
        pl.col(name).sum()
        if name in summed and frame[name].dtype.is_numeric()
        else pl.col(name).first()
        for name in frame.columns
        if name != KEY
    ]
    rows = frame.group_by(KEY).agg(*cells, pl.len().alias(_ROWS)).sort(pl.col(KEY).hash())
    return _Partners(rows.vstack(rows.clear(1)), rows[KEY].hash().to_numpy(), reward)
