"""What the estimates take for granted, and how each of those things stands in one log.

`armchair --help` imports this module, so it imports nothing heavy.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Literal

Status = Literal["held", "failed", "assumed", "untestable"]

# In the order of the result. Where several fail, the verdict cites the first.
NAMES = (
    "sampling",
    "context",
    "overlap",
    "independence",
    "propensities",
    "fitted",
    "positions",
    "outcomes",
    "order",
    "confounders",
)
_GRAVITY: dict[Status, int] = {"failed": 0, "assumed": 1, "untestable": 2, "held": 3}


@dataclass(frozen=True)
class Assumption:
    name: str  # one of NAMES
    status: Status
    text: str  # whole sentences: the evidence and, if it failed, the repair
    doubt: str | None = None  # set if no verdict can be given; it ends "The log cannot answer: "
    learners_only: bool = False  # the doubt is only about policies that learn
    arms: frozenset[str] = frozenset()  # if any: it is only about policies that choose these
    warning: str | None = None  # for the result's warnings

    def to_dict(self) -> dict[str, str]:
        return {"name": self.name, "status": self.status, "text": self.text}


def failed(name: str, doubt: str, *, learners_only: bool = False) -> Assumption:
    """A failure that withholds the verdict. `doubt` is one clause with evidence and repair.

    >>> failed("overlap", 'phones never see arm "a"; explore there').text
    'Phones never see arm "a"; explore there.'
    """
    return Assumption(name, "failed", f"{doubt[:1].upper()}{doubt[1:]}.", doubt, learners_only)


def settled(found: Iterable[Assumption], assume: Collection[str] = ()) -> list[Assumption]:
    """The gravest entry of each name, in order, with the failures in `assume` overruled."""
    gravest: dict[str, Assumption] = {}
    for each in sorted(found, key=lambda each: (_GRAVITY[each.status], each.doubt is None)):
        gravest.setdefault(each.name, each)
    ordered = sorted(gravest.values(), key=lambda each: NAMES.index(each.name))
    return [_overruled(each) if each.name in assume else each for each in ordered]


def failures(entries: Iterable[dict[str, str]]) -> list[dict[str, str]]:
    """Those of a result's `assumptions` that failed, whether overruled or not."""
    return [each for each in entries if each["status"] in ("failed", "assumed")]


def _overruled(entry: Assumption) -> Assumption:
    if entry.status != "failed":
        return entry
    text = f"Overruled by --assume {entry.name}. {entry.text}"
    return replace(entry, status="assumed", text=text, doubt=None)
