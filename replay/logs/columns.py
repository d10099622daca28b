"""Which column of a table plays which role."""

import difflib
import fnmatch
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from bandits.errors import InputError
from replay.logs.options import ReadOptions
from replay.logs.reading import quoted

USUAL_NAMES = {
    "arm": ("arm", "action"),
    "reward": ("reward", "click"),
    "propensity": ("propensity", "probability"),
    "pool": (),
}


class MissingColumn(InputError):
    """A column that is named or needed is not in the table."""


@dataclass(frozen=True)
class Columns:
    """Columns by their names in one table. A nested one is named by its path: `user.age`."""

    roles: dict[str, str]  # arm, reward, and where there are any, propensity and pool
    context: tuple[str, ...] = ()
    patterns: tuple[str, ...] = ()  # what picked the context, for keys that turn up later
    own: dict[str, str] = field(default_factory=dict)  # wanted as they are, by the user's name
    choices: tuple[str, ...] = ()  # those of them that hold the ids of arms

    def holds_context(self, path: Sequence[str]) -> bool:
        """Whether a nested column, or one that holds it, is named as context."""
        names = list(itertools.accumulate(path, lambda outer, inner: f"{outer}.{inner}"))
        if not set(names).isdisjoint(self.roles.values()):
            return False
        if not self._context.isdisjoint(names):
            return True
        return any(_matches(name, pattern) for name in names for pattern in self.patterns)

    @cached_property
    def _context(self) -> set[str]:
        return set(self.context)


@lru_cache(1 << 12)
def folded(name: str) -> str:
    """A name without what differs from one export to the next: case, spaces and underscores."""
    return re.sub(r"[\s_]+", "_", name.strip().casefold())


def find_role(role: str, names: Sequence[str], options: ReadOptions, where: str) -> str | None:
    if (given := getattr(options, role)) is not None:
        return named(given, names, where, f"--{role}")
    for usual in USUAL_NAMES[role]:
        if found := find(usual, names, where):
            return found
    return None


def resolve(names: Sequence[str], options: ReadOptions, where: str) -> Columns:
    roles = {}
    for role, usual in USUAL_NAMES.items():
        if (found := find_role(role, names, options, where)) is not None:
            roles[role] = found
        elif role in ("arm", "reward"):
            raise MissingColumn(
                f"{where}: no column is called {' or '.join(usual)}. "
                f"Name the {role}'s column with --{role}. The columns are: {listed(names)}."
            )
    if len(set(roles.values())) < len(roles):
        given = ", ".join(f"{role} is {quoted(name)}" for role, name in roles.items())
        raise InputError(f"{where}: one column cannot play two roles ({given}).")
    return with_context(roles, names, options.context, where)


def with_context(
    roles: dict[str, str], names: Sequence[str], wanted: Sequence[str], where: str
) -> Columns:
    picked: set[str] = set()
    patterns = []
    for pattern in _split_at_commas(wanted, names):
        if re.search(r"[*?\[]", pattern) and not find(pattern, names, where):
            found = [name for name in names if _matches(name, pattern)]
            if not found:
                raise _missing(pattern, names, where, "--context")
            picked.update(found)
            patterns.append(pattern)
            continue
        name = named(pattern, names, where, "--context")
        if role := next((role for role, column in roles.items() if column == name), None):
            raise InputError(
                f"{where}: {quoted(name)} is the {role}, so it cannot be context as well. "
                "Name only what was known before the choice."
            )
        picked.add(name)
    context = tuple(name for name in names if name in picked and name not in roles.values())
    if len(set(context)) < len(context):
        find(Counter(context).most_common(1)[0][0], names, where)  # refuses the repeated name
    return Columns(roles, context, tuple(patterns))


def listed(names: Sequence[str]) -> str:
    shown = [quoted(name)[1:-1] for name in names if name]
    more = f", and {len(shown) - 60:,} more" if len(shown) > 60 else ""
    return ", ".join(shown[:60]) + more


def _split_at_commas(wanted: Sequence[str], names: Sequence[str]) -> list[str]:
    known = set(map(folded, names))
    lists = ([each] if folded(each) in known else each.split(",") for each in wanted)
    return [pattern.strip() for patterns in lists for pattern in patterns if pattern.strip()]


def _matches(name: str, pattern: str) -> bool:
    return bool(name) and fnmatch.fnmatchcase(folded(name), folded(pattern))


def find(wanted: str, names: Sequence[str], where: str) -> str | None:
    found = [name for name in names if name == wanted]
    found = found or [name for name in names if folded(name) == folded(wanted)]
    if len(found) > 1:
        raise InputError(f"{where}: {len(found)} columns are called {quoted(wanted)}. Rename one.")
    return found[0] if found else None


def named(wanted: str, names: Sequence[str], where: str, option: str) -> str:
    if not (found := find(wanted, names, where)):
        raise _missing(wanted, names, where, option)
    return found


def _missing(wanted: str, names: Sequence[str], where: str, option: str) -> MissingColumn:
    near = difflib.get_close_matches(wanted, names, 1, 0.7)
    hint = f" Did you mean {quoted(near[0])}?" if near else ""
    return MissingColumn(
        f"{where}: there is no column {quoted(wanted)} ({option}).{hint} "
        f"The columns are: {listed(names)}."
    )
