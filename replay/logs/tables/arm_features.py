"""The features of arms, from a table with a row for each."""

from bandits.errors import InputError
from replay.logs.builder import Features, Names
from replay.logs.options import ReadOptions
from replay.logs.reading import Reading, quoted
from replay.logs.source import Source
from replay.logs.tables.column_types import ColumnTypes
from replay.logs.tables.columns import USUAL_NAMES, folded, listed, with_context
from replay.logs.tables.table import open_table
from replay.logs.tables.values import as_id


def read_arm_features(source: Source, log: ReadOptions) -> tuple[dict[str, Features], list[str]]:
    """Return each arm's features, which are all columns but its id, and the warnings."""
    table = open_table(source, ReadOptions(decimal=log.decimal))
    by_name = {folded(name): name for name in table.names}
    usual = [*([folded(log.arm)] if log.arm else []), *USUAL_NAMES["arm"], "id"]
    column = next((by_name[name] for name in usual if name in by_name), None)
    if column is None:
        raise InputError(
            f"{source.name}: the arms' ids have to be in a column called {' or '.join(usual)}. "
            f"The columns are: {listed(table.names)}."
        )
    columns = with_context({"arm": column}, {}, table.names, ["*"], source.name)
    types, reading = ColumnTypes(), Reading()
    for rows in table.rows(columns, types, reading):
        rows.survey(rows)
    types.settled = True
    arms: dict[str, Features] = {}
    for rows in table.rows(columns, types, reading):
        numbers = Names()
        places, ids = rows.decode(column, as_id, "")
        starts, features, values = (array.tolist() for array in rows.contexts(numbers))
        names = list(numbers)
        for row, place in enumerate(places):
            if ids[place] in arms:
                rows.faults.setdefault(row, f"the arm {quoted(ids[place])} has a row already")
            if row in rows.faults:
                raise InputError(f"{source.place(rows.lines[row])}: {rows.faults[row]}.")
            entries = range(starts[row], starts[row + 1])
            arms[ids[place]] = {names[features[entry]]: values[entry] for entry in entries}
    return arms, [*reading.warnings, *types.warnings]
