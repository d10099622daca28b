"""Warnings about a table that reads well, but perhaps not as its owner means it."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

from replay.logs.columns import Columns, folded, listed
from replay.logs.reading import quoted

_LIKELY_POOLS = ("pool", "arms", "actions")
_LIKELY_CODES = re.compile(r"(.*_)?(id|code|zip|postcode|category|sku)")
_MOST_CATEGORIES = 2000  # among more, such as random ids, a likeness is chance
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
    if not columns.context:
        advice = f" Name what was known before the choice with --context: {listed(others)}."
        warning = "No context is used, so policies cannot tell users apart."
        warnings.insert(0, warning + advice if others else warning)
    return warnings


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
    """The categories of the context, for as long as they are few."""

    def __init__(self) -> None:
        self._names: set[str] = set()

    def note(self, features: Iterable[str]) -> None:
        for name in features if len(self._names) <= _MOST_CATEGORIES else ():
            if "=" in name:
                self._names.add(name)

    def warnings(self, typed: bool) -> list[str]:
        few = len(self._names) <= _MOST_CATEGORIES
        warnings = lookalikes("categories", self._names) if few else []
        values = defaultdict(list)
        for name in self._names if typed else ():
            column, _, value = name.partition("=")
            values[column].append(value)
        return warnings + [
            f"The column {quoted(column)} holds numbers as text, so each is taken as a category. "
            "If it is a quantity, store it as numbers."
            for column, texts in sorted(values.items())
            if _are_quantities(texts)
        ]


def _are_quantities(texts: Sequence[str]) -> bool:
    unlike_codes = len(texts) > _MOST_CODES or any("." in text for text in texts)
    return unlike_codes and all(map(_QUANTITY.fullmatch, texts))
