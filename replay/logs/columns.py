"""Which column of a table plays which role."""

import contextlib
import difflib
import fnmatch
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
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
# Where no column has a usual name, one of these is the propensity.
KNOWN_PROPENSITIES = (
    *("propensity_score", "pscore", "action_probability", "action_prob", "arm_probability"),
    *("logging_probability", "logging_prob", "logged_probability", "logging_propensity"),
    *("assignment_probability", "selection_probability", "propensities", "prob"),
)
# It marks a frame from `scan`, and has the format that the events were read from. "+cost" follows
# if the rewards are costs, negated, and "+time" or "+weight" if the column of that name counts.
ORIGIN = "armchair_format"
# The keys of `Columns.own` for what options name. No column's name starts with a space.
TIME, USER, CHANCE, KEY, OTHER = "time", " user", " chance ", " key ", " other "
# Those for rankings. A format that fixes them has them among a chunk's roles instead.
SLATE, POSITION, MARGINAL, PREFIX = " slate", " position", " marginal", " prefix"
USUAL_PREFIXES = ("prefix_propensity", "prefix_probability", "pscore_cascade")


class MissingColumn(InputError):
    """A column that is named or needed is not in the table."""


@dataclass(frozen=True)
class Columns:
    """Columns by their names in one table. A nested one is named by its path: `user.age`."""

    roles: dict[str, str]  # arm, reward, and where named, propensity, pool, weight, trials
    context: tuple[str, ...] = ()
    patterns: tuple[str, ...] = ()  # what picked the context, for keys that turn up later
    own: dict[str, str] = field(default_factory=dict)  # wanted as they are, each under a key
    texts: frozenset[str] = frozenset()  # the keys of those that are ids, whatever they look like
    codes: frozenset[str] = frozenset()  # context whose numbers are categories
    aside: frozenset[str] = frozenset()  # what no pattern takes in
    timed: bool = False  # whether the own column TIME was named as the events' time
    is_log: bool = False  # rather than a table that goes with one
    negated: bool = False  # whether the reward's column holds costs
    ranked: bool = False  # whether a row is a place in a ranking

    @property
    def needs_types(self) -> bool:
        """Whether any own column of a text file is read in the type that all its cells share."""
        return any(key not in self.texts and not key.startswith(OTHER) for key in self.own)

    def with_texts(self, own: dict[str, str]) -> "Columns":
        return replace(self, own=self.own | own, texts=self.texts.union(own))

    def holds_context(self, path: Sequence[str]) -> bool:
        """Whether a nested column, or one that holds it, is named as context."""
        names = outer_names(path)
        if not set(names).isdisjoint(self.roles.values()):
            return False
        if not self._context.isdisjoint(names):
            return True
        matches = (_matches(name, pattern) for name in names for pattern in self.patterns)
        return self.aside.isdisjoint(names) and any(matches)

    @cached_property
    def _context(self) -> set[str]:
        return set(self.context)


def outer_names(path: Sequence[str]) -> list[str]:
    """Of a nested column, and of each that holds it."""
    return list(itertools.accumulate(path, lambda outer, inner: f"{outer}.{inner}"))


@lru_cache(1 << 12)
def folded(name: str) -> str:
    """A name without what differs from one export to the next: case, spaces and underscores."""
    return re.sub(r"[\s_]+", "_", name.strip().casefold())


def find_role(role: str, names: Sequence[str], options: ReadOptions, where: str) -> str | None:
    if role == "reward" and options.cost:
        if options.reward:
            raise InputError("--cost takes the place of --reward. Give one of them.")
        return named(options.cost, names, where, "--cost")
    if (given := getattr(options, role)) is not None:
        return named(given, names, where, f"--{role}")
    known = KNOWN_PROPENSITIES if role == "propensity" else ()
    context = {folded(name) for name in _split_at_commas(options.context, names)}
    for usual in [*USUAL_NAMES.get(role, ()), *(name for name in known if name not in context)]:
        if (found := find(usual, names, where)) and (
            usual not in known or found not in options.chances
        ):
            return found
    return None


def known_roles(names: Sequence[str], options: ReadOptions, where: str) -> dict[str, str | None]:
    """As far as they can be found."""
    roles: dict[str, str | None] = dict.fromkeys(USUAL_NAMES)
    for role in roles:
        with contextlib.suppress(InputError):
            roles[role] = find_role(role, names, options, where)
    return roles


def resolve(names: Sequence[str], options: ReadOptions, where: str) -> Columns:
    roles = {}
    for role in (*USUAL_NAMES, "weight", "trials"):
        if (found := find_role(role, names, options, where)) is not None:
            roles[role] = found
        elif role in ("arm", "reward"):
            raise MissingColumn(
                f"{where}: no column is called {' or '.join(USUAL_NAMES[role])}. "
                f"Name the {role}'s column with --{role}. The columns are: {listed(names)}."
            )
    if len(set(roles.values())) < len(roles):
        given = ", ".join(f"{role} is {quoted(name)}" for role, name in roles.items())
        raise InputError(f"{where}: one column cannot play two roles ({given}).")
    stated = with_own(
        Columns(roles, is_log=True, negated=bool(options.cost)), names, options, where
    )
    codes = with_context(stated, names, options.categorical, where).context
    columns = with_context(stated, names, [*options.context, *codes], where)
    return replace(_with_rankings(columns, names, options, where), codes=frozenset(codes))


def _with_rankings(
    columns: Columns, names: Sequence[str], options: ReadOptions, where: str
) -> Columns:
    if not options.position:
        if options.slate or options.prefix_propensity:
            raise InputError(
                f"{'--slate' if options.slate else '--prefix-propensity'} needs --position too: "
                "the column that says where in its ranking each row was shown."
            )
        return columns
    if options.trials:
        raise InputError(
            "--trials does not go with --position, which needs a row for each arm shown."
        )
    own = {POSITION: named(options.position, names, where, "--position")}
    if options.slate:
        own[SLATE] = named(options.slate, names, where, "--slate")
    texts = frozenset(own)
    if options.prefix_propensity and not options.slate:
        raise InputError("--prefix-propensity needs --slate too, to say which rows go together.")
    if options.prefix_propensity:
        own[PREFIX] = named(options.prefix_propensity, names, where, "--prefix-propensity")
    elif options.slate and (found := [n for n in names if folded(n) in USUAL_PREFIXES]):
        own[PREFIX] = found[0]
    for name, uses in Counter([*own.values(), *columns.roles.values()]).items():
        if uses > 1:
            raise InputError(f"{where}: the column {quoted(name)} cannot play two roles.")
    # A ranking has one context, and the effect of position is learned apart from it.
    return replace(
        columns,
        context=tuple(name for name in columns.context if name not in own.values()),
        own=columns.own | own,
        texts=columns.texts | texts,
        aside=columns.aside.union(own.values()),
        ranked=True,
    )


def with_own(columns: Columns, names: Sequence[str], options: ReadOptions, where: str) -> Columns:
    """With the columns that options name for what they hold, rather than for a role."""
    wanted = {CHANCE + name: (name, "column:probability") for name in options.chances}
    wanted |= {TIME: (options.time, "--time")} if options.time else {}
    wanted |= {USER: (options.user, "--user")} if options.user else {}
    own = {key: named(name, names, where, option) for key, (name, option) in wanted.items()}
    keys = (
        find(key.partition("=")[0], names, where) for key in (options.on or "").split(",") if key
    )
    aside = frozenset([*own.values(), *filter(None, keys)])
    own |= {name: named(name, names, where, "column:name") for name in options.choices}
    return replace(
        columns, own=own, texts=frozenset(own.keys() - {TIME}), aside=aside, timed=TIME in own
    )


def with_context(
    columns: Columns, names: Sequence[str], wanted: Sequence[str], where: str
) -> Columns:
    picked: set[str] = set()
    roles, patterns = columns.roles, []
    for pattern in _split_at_commas(wanted, names):
        if re.search(r"[*?\[]", pattern) and not find(pattern, names, where):
            found = {name for name in names if _matches(name, pattern)}
            if not found:
                raise _missing(pattern, names, where, "--context")
            picked.update(n for n in found if columns.aside.isdisjoint(outer_names(n.split("."))))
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
    return replace(columns, context=context, patterns=tuple(patterns))


def listed(names: Sequence[str]) -> str:
    shown = [quoted(name)[1:-1] for name in names if name]
    more = f", and {len(shown) - 60:,} more" if len(shown) > 60 else ""
    return ", ".join(shown[:60]) + more or "none"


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
