"""Which of a table's columns to read as they are: for `scan`, for --where and for the checks."""

from collections import Counter
from collections.abc import Iterable, Sequence

from replay.logs.columns import OTHER, TIME, Columns, find, folded, named, outer_names
from replay.logs.formats.table import Table

OUTCOMES = ("arm", "reward", "propensity")
_TIMES = ("time", "timestamp")


def all_own(table: Table, columns: Columns) -> dict[str, str]:
    kept = _beside(columns.roles.values(), [*table.own_columns(), *table.added])
    return {name: name for name in kept if folded(name) != TIME} | named_own(table, columns, [TIME])


def named_own(table: Table, columns: Columns, wanted: Sequence[str]) -> dict[str, str]:
    """Every log has a time and outcomes by those names, unless the table's own go first."""
    names, where = table.all_names, table.source.name
    own = {}
    for name in wanted:
        if name == TIME:
            found = next(filter(None, (find(each, names, where) for each in _TIMES)), None)
        elif name in OUTCOMES and name in columns.roles:
            found = find(name, names, where)
            found = None if found == columns.roles[name] else found
        elif table.own_name(name) != name:
            found = table.own_name(name)
        else:
            always = [each for each in (TIME, "arm", "reward") if each not in names]
            found = named(name, [*names, *always], where, "--where")
        if found:
            own[name] = found
    return own


def unused(table: Table, columns: Columns, most: int) -> dict[str, str]:
    used = {*columns.roles.values(), *columns.own.values(), *columns.context}
    return {OTHER + name: name for name in _beside(used, table.plain_columns())[:most]}


def _beside(used: Iterable[str], names: Sequence[str]) -> list[str]:
    """The names that stand once, and are neither used nor inside a column that is."""
    taken, counts = set(used), Counter(names)
    single = (name for name in names if name and counts[name] == 1)
    return [name for name in single if taken.isdisjoint(outer_names(name.split(".")))]
