"""The features of arms, from a table with a row for each."""

from bandits.errors import InputError
from replay.logs.columns import USUAL_NAMES, Columns, folded, listed, with_context
from replay.logs.containers import unwrapped
from replay.logs.detection import class_for_table
from replay.logs.formats.column_types import ColumnTypes
from replay.logs.frames.contexts import Contexts, Names
from replay.logs.options import ReadOptions
from replay.logs.reading import Reading, quoted
from replay.logs.sources.source import Source
from replay.logs.values import Features, as_id


def read_arm_features(source: Source, log: ReadOptions) -> tuple[dict[str, Features], list[str]]:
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
