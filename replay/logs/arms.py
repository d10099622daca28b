"""What is known of a log's arms before it is read: which there are, and their features."""

import re
from collections import Counter

import numpy as np

from bandits.errors import InputError
from replay.logs.columns import USUAL_NAMES, Columns, folded, listed, with_context
from replay.logs.containers import unwrapped
from replay.logs.detection import Detected, class_for_table
from replay.logs.formats.column_types import ColumnTypes
from replay.logs.frames.assembly import Outcomes
from replay.logs.frames.chunk import Chunk
from replay.logs.frames.contexts import Contexts, Names
from replay.logs.frames.pools import Arms, arm_features_in
from replay.logs.hints import lookalikes
from replay.logs.limits import MAX_POOL
from replay.logs.options import ReadOptions
from replay.logs.reading import Reading, quoted
from replay.logs.sources.file import as_file
from replay.logs.sources.source import Source
from replay.logs.values import GAPS, NO_FEATURES, Features, as_id

_TOTALS = re.compile(r"(grand )?totals?:?|sum|summe|gesamt|totale|suma|итого|合计|合計", re.I)


def table_of_arms(log: Detected) -> Source | None:
    path = log.options.arm_features or log.convention.arm_features_beside(list(log.classes))
    return None if path is None else Source(as_file(path), log.options.encoding)


class ArmSurvey:
    """Where no column gives the pool, it is every arm that a sound row shows."""

    def __init__(self, table: Source | None, log: Detected) -> None:
        self._files = len(log.classes)
        self._rows = Counter[str]()
        self._features, self.warnings = _features_in(table, log.options) if table else ({}, [])

    def add(self, chunk: Chunk, outcomes: Outcomes, columns: Columns) -> None:
        if "pool" in columns.roles:
            return
        counts = np.bincount(outcomes.arms[chunk.sound()]).tolist()
        for code in np.flatnonzero(counts).tolist():
            self._rows[outcomes.ids[code]] += counts[code]
        if "arm_features" in columns.roles:
            codes, stated = chunk.decode(chunk.roles["arm_features"], arm_features_in, NO_FEATURES)
            last = dict(zip(outcomes.arms.tolist(), codes.tolist(), strict=True))
            self._features |= {outcomes.ids[arm]: stated[code] for arm, code in last.items()}
        if len(self._rows) > MAX_POOL:
            raise InputError(
                f"{chunk.source.name}: the column {quoted(columns.roles['arm'])} has more than "
                f"{MAX_POOL:,} arms, the limit for one pool. Check that it is the arm (--arm), or "
                "name a column with the arms on offer (--pool)."
            )

    def arms(self) -> Arms:
        """Exports write a missing arm as NA, and end on a row of totals."""
        rows = self._rows
        gaps = {arm for arm in rows if arm.lower() in GAPS and arm.lower() not in ("none", "-")}
        # --trials makes two rows of one.
        totals = {arm for arm in rows if rows[arm] <= 2 * self._files and _TOTALS.fullmatch(arm)}
        every = rows.keys() - gaps - totals
        if "NA" in gaps and all(re.fullmatch("[A-Z]{2,5}", arm) for arm in every):
            every.add("NA")  # Among codes such as EU and FR, it is a place.
        self.warnings += lookalikes("arms", every)
        return Arms(sorted(every), self._features)


def _features_in(source: Source, log: ReadOptions) -> tuple[dict[str, Features], list[str]]:
    """Return each arm's features, which are all columns but its id, and the warnings."""
    source = unwrapped(source, None)[0]
    table = class_for_table(source)(source, ReadOptions(decimal=log.decimal))
    by_name = {folded(name): name for name in table.names}
    usual = [*([folded(log.arm)] if log.arm else []), *USUAL_NAMES["arm"], "id"]
    column = next((by_name[name] for name in usual if name in by_name), None)
    if column is None:
        raise InputError(
            f"{source.name}: the arms' ids have to be in a column called {' or '.join(usual)}. "
            f"The columns are: {listed(table.names)}."
        )
    columns = with_context(Columns({"arm": column}), table.names, ["*"], source.name)
    types, reading = ColumnTypes(), Reading()
    for _ in table.chunks(columns, types, reading):
        pass
    types.settled = True
    arms: dict[str, Features] = {}
    for chunk in table.chunks(columns, types, reading):
        codes, ids = chunk.decode(chunk.roles["arm"], as_id, "")
        rows = Contexts(chunk, numbers := Names()).build()
        names = list(numbers)
        for row, id in enumerate(ids[code] for code in codes):
            if id in arms:
                chunk.faults.setdefault(row, f"the arm {quoted(id)} has a row already")
            if row in chunk.faults:
                raise InputError(f"{source.place(chunk.lines[row])}: {chunk.faults[row]}.")
            features, values = (each.tolist() for each in rows.row(row))
            arms[id] = dict(zip(map(names.__getitem__, features), values, strict=True))
    return arms, [*reading.warnings, *types.warnings]
