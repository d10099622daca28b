"""What a table's columns probably mean, from their names and its first rows."""

import re
import shlex
from collections import Counter
from collections.abc import Sequence
from typing import Any

from replay.faults import flag
from replay.logs.columns import KNOWN_PROPENSITIES, folded
from replay.logs.reading import BadRecord
from replay.logs.values import as_reward, as_text, is_gap

_ARM = re.compile(
    r"(.*_)?(arm|action|variant|variation|treatment|version|group|offer|creative|banner|ad|item"
    r"|article|product|bucket|condition|con_treat|segment|shown|chosen|choice|recommendation)"
    r"(_id|_name|_shown|_index)?"
)
_REWARD = re.compile(
    r"(.*_)?(reward|click(s|ed)?|conver(t|ted|sions?)|purchase[sd]?|success(es)?|bought|orders?"
    r"|sign_?ups?|outcome|response|label|revenue|spend|sales|amount|rating|visit|retention|y)(_.*)?"
)
_COST = re.compile(r"(.*_)?(cost|loss|regret)")
_TRIALS = re.compile(
    r"(n_|num_|total_)?(impressions|trials|views|visitors|sends|exposures|users|n)"
)
_USER = re.compile(r"(user|visitor|customer|client|member)_?id|uid")
_NO_CONTEXT = re.compile(r"(.*_)?(id|uuid|time|timestamp|date|at|ts|weight|index)|unnamed.*|")
_MOST_CONTEXT = 30


class Guesses:
    """`known` has the roles that are found already. `options` has those to add, by their names."""

    def __init__(self, rows: Sequence[dict[str, Any]], known: dict[str, str]) -> None:
        self._cells = {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}
        self._free = [name for name in self._cells if name not in known.values()]
        self.options: dict[str, Any] = {}
        self.reward = known.get("reward") or self._take(
            "reward", self._named(_REWARD, self._numbers)
        )
        self.reward = self.reward or self._take("cost", self._named(_COST, self._numbers))
        self.arm = known.get("arm") or self._take("arm", self._named(_ARM, self._are_few))
        self.per_arm = [] if self.arm else self._alike()
        flags = [name for name in self._free if set(self._numbers(name)) in ({0}, {0, 1})]
        self.reward = self.reward or self._take("reward", sorted(flags, key=self._mean))
        self.arm = self.arm or self._take(
            "arm", sorted(filter(self._are_few, self._free), key=self._unevenness)
        )
        if self.reward and max(self._numbers(self.reward), default=0) > 1:
            self._take("trials", self._named(_TRIALS, self._numbers))
        if self.reward and any(map(is_gap, self._cells.get(self.reward, ()))):
            self.options["default_reward"] = 0
        self._take("user", self._named(_USER, lambda name: self._distinct(name) < len(rows)))
        if context := list(filter(self._is_context, self._free))[:_MOST_CONTEXT]:
            self.options["context"] = context

    def _take(self, option: str, names: Sequence[str]) -> str | None:
        if names:
            self.options[option] = names[0]
            self._free.remove(names[0])
        return names[0] if names else None

    def _named(self, pattern: re.Pattern[str], fits: Any) -> list[str]:
        """Those that match earlier alternatives of the pattern come first."""
        found = [(pattern.fullmatch(_words(name)), name) for name in self._free if fits(name)]
        ranks = {
            name: pattern.pattern.find(match[2][:4])
            for match, name in found
            if match and match.re.groups > 1
        }
        return sorted((name for match, name in found if match), key=lambda name: ranks.get(name, 0))

    def _numbers(self, name: str) -> list[float]:
        try:
            return [as_reward(cell, None) for cell in self._cells.get(name, ()) if not is_gap(cell)]
        except BadRecord:
            return []

    def _mean(self, name: str) -> float:
        return sum(self._numbers(name)) / len(self._cells[name]) or 0.49  # all 0 may be a constant

    def _distinct(self, name: str) -> int:
        return len(set(map(as_text, self._cells[name])))

    def _are_few(self, name: str) -> bool:
        is_plain = not any(isinstance(cell, (dict, list)) for cell in self._cells[name])
        most = len(self._cells[name]) if _ARM.fullmatch(_words(name)) else 20
        return (
            is_plain
            and 1 <= self._distinct(name) <= most
            and all(n % 1 == 0 for n in self._numbers(name))
        )

    def _unevenness(self, name: str) -> tuple[bool, bool, float]:
        """A randomised arm has several values, often names, that are about equally common."""
        counts = Counter(map(as_text, self._cells[name])).values()
        return len(counts) < 2, bool(self._numbers(name)), max(counts) / min(counts)

    def _alike(self) -> list[str]:
        """Columns such as r1, r2 and r3, if they are most of the table: a reward for each arm."""
        stems = {
            name: re.fullmatch(r"(.+?)_?(\d+|(?<=_)\w+)", folded(name)) for name in self._cells
        }
        stem = Counter(found[1] for found in stems.values() if found).most_common(1)
        alike = [
            name
            for name, found in stems.items()
            if found and found[1] == stem[0][0] and self._numbers(name)
        ]
        if len(alike) < 2:
            return []
        are_flags = all(set(self._numbers(name)) <= {0, 1} for name in alike)
        is_most = len(alike) >= len(self._cells) - 1 and self.reward in (None, *alike)
        return (
            alike
            if _REWARD.fullmatch(stem[0][0])
            or (is_most and (are_flags or len(alike) == len(self._cells)))
            else []
        )

    def _is_context(self, name: str) -> bool:
        words, cells = _words(name), self._cells[name]
        if (
            any(each.fullmatch(words) for each in (_NO_CONTEXT, _REWARD, _COST, _USER))
            and words != "y"
        ):
            return False
        is_varied = self._numbers(name) or 2 * self._distinct(name) <= len(cells)
        is_parent = any(isinstance(cell, dict) for cell in cells)
        return bool(is_varied) and not is_parent and words not in KNOWN_PROPENSITIES

    def advice(self, locations: Sequence[str], given: dict[str, Any]) -> str:
        """What to do next. `given` has the options that the user gave."""
        if self.per_arm:
            return (
                f"The columns {', '.join(self.per_arm[:3])}{', ...' * (len(self.per_arm) > 3)} "
                "seem to hold every arm's reward. Where all are known, no replay is needed: "
                "compare their means. To make a log from them, draw one arm at random for each "
                "row, and keep only that arm and its reward."
            )
        if not self.reward:
            return (
                "If the rewards are in a second table, add: --join FILE --on KEY --default-reward 0"
            )
        if not self.arm:
            return ""
        words = ["armchair", "replay", *(locations or ["LOG"])]
        for option, value in (self.options | given).items():
            for each in value if isinstance(value, list) else [value]:
                words += [flag(option)] if each is True else [flag(option), str(each)]
        warning = ", if all of that context was known before the choice" * (
            "context" in self.options
        )
        return f"This is probably meant{warning}:\n\n  {shlex.join(words)}"


def _words(name: str) -> str:
    """
    >>> _words("variantId"), _words("Has Clicked"), _words("shown.id")
    ('variant_id', 'has_clicked', 'shown_id')
    """
    return folded(re.sub(r"(?<=[a-z])(?=[A-Z])|[.-]", "_", name))
