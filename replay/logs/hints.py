"""Warnings about a table that reads well, but perhaps not as its owner means it."""

import re
import shlex
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from replay.events import Events
from replay.logs.columns import Columns, folded, listed
from replay.logs.reading import quoted

_LIKELY_POOLS = ("pool", "arms", "actions")
LIKELY_POSITIONS = re.compile(r"((item|list|slate|slot)_)?(position|pos|rank|slot)(_?(index|id))?")
_LIKELY_SLATES = re.compile(r"(slate|ranking|impression|request|query|list|page_?view)(_?id)?")
_LIKELY_CODES = re.compile(r"(.*_)?(id|code|zip|postcode|category|sku)")
_MOST_CATEGORIES = 2000  # among more, such as random ids, a likeness is chance
_FEWEST_EVENTS, _FIRST_EVENTS = 50, 20_000
_MOST_CODES = 12  # whole numbers, such as months, that may well be meant as categories
_QUANTITY = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?")


def unused_columns(names: Sequence[str], columns: Columns) -> list[str]:
    used = {*columns.roles.values(), *columns.aside}
    others = [name for name in names if name and name not in used]
    warnings = [
        f"The column {quoted(name)} is not used. If it is the pool, name it with --pool."
        for name in others
        if "pool" not in columns.roles and folded(name) in _LIKELY_POOLS
    ]
    if not columns.ranked:
        warnings += _rankings([name for name in names if name not in columns.roles.values()])
    if not columns.context:
        advice = f" Name what was known before the choice with --context: {listed(others)}."
        warning = "No context is used, so policies cannot tell users apart."
        warnings.insert(0, warning + advice if others else warning)
    return warnings


def _rankings(names: Sequence[str]) -> list[str]:
    position, slate = (
        next((name for name in names if pattern.fullmatch(folded(name))), None)
        for pattern in (LIKELY_POSITIONS, _LIKELY_SLATES)
    )
    if not position and not (slate and folded(slate).startswith(("slate", "ranking"))):
        return []
    options = f"--position {shlex.quote(position or 'COL')}"
    if slate:
        options = f"--slate {shlex.quote(slate)} {options}"
    return [
        f"The column {quoted(position or slate)} suggests a log of rankings, but each row is "
        f"replayed as a single choice. To evaluate rankings, pass {options}"
        + ("." if slate else ", and --slate COL if a column says which rows were shown together.")
    ]


def lookalikes(kind: str, names: Iterable[str]) -> list[str]:
    """Texts that differ only in case, spaces or the form of a letter are most often a slip."""
    seen: dict[str, str] = {}
    for name in sorted(names):
        plain = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        plain = plain.removesuffix(".0")  # pandas writes 7.0 for 7 in a column with gaps
        if (other := seen.setdefault(plain, name)) != name:
            return [
                f"The {kind} {quoted(other)} and {quoted(name)} look alike, but are taken as "
                "different. If they are one, spell them the same."
            ]
    return []


class Categories:
    """The features of the context: those of the first events, and later ones while they are few."""

    def __init__(self) -> None:
        self._names: set[str] = set()
        self._events = 0  # of which all were noted

    def note(self, features: Iterable[str], events: int) -> None:
        if self._events < _FIRST_EVENTS or len(self._names) <= _MOST_CATEGORIES:
            self._names.update(features)
            self._events += events

    def warnings(self, typed: bool) -> list[str]:
        values: dict[str, list[str]] = defaultdict(list)
        for column, equals, value in (name.partition("=") for name in self._names):
            values[column] += [value] * bool(equals)
        categories = [name for name in self._names if "=" in name]
        few = len(categories) <= _MOST_CATEGORIES
        hints = (self._hint(column, texts, typed) for column, texts in sorted(values.items()))
        return (lookalikes("categories", categories) if few else []) + list(filter(None, hints))

    def _hint(self, column: str, texts: list[str], typed: bool) -> str | None:
        if not texts and _LIKELY_CODES.fullmatch(folded(column)):
            return (
                f"The column {quoted(column)} is read as a quantity. If its numbers are codes, "
                "name it with --categorical."
            )
        if typed and _are_quantities(texts):
            return (
                f"The column {quoted(column)} holds numbers as text, so each is taken as a "
                "category. If it is a quantity, store it as numbers."
            )
        if self._events >= _FEWEST_EVENTS and len(texts) > 0.9 * self._events:
            return (
                f"The column {quoted(column or 'context')} has a different text in nearly every "
                f"row, such as {quoted(min(texts))}, so it teaches nothing. Leave it out of "
                "--context, or turn it into numbers or a few categories."
            )
        return None


def moving_arms(events: Events) -> list[str]:
    """An action with no tag is known by its features, and is a new arm whenever one changes."""
    arms, typical = len(set(events.item_ids)), int(events.pool_sizes.max(initial=0))
    if len(events) < _FEWEST_EVENTS or arms < max(len(events) / 2, 5 * typical):
        return []
    names = [events.feature_names[each] for each in np.unique(events.item_features.features)]
    if not any(name in id for id in events.item_ids[:5] for name in names):
        return []
    counts = Counter(name.partition("=")[0] for name in names if "=" in name)
    likely = min(
        (name for name in counts if counts[name] >= typical),
        key=counts.__getitem__,
        default="FEATURE",
    )
    return [
        f"The first {len(events):,} events have {arms:,} arms, since an action with no tag is "
        "known by all of its features. If one of them identifies it, name that: "
        f"--arm-id {shlex.quote(quoted(likely)[1:-1])}"
    ]


def _are_quantities(texts: Sequence[str]) -> bool:
    unlike_codes = len(texts) > _MOST_CODES or any("." in text for text in texts)
    return unlike_codes and all(map(_QUANTITY.fullmatch, texts))
