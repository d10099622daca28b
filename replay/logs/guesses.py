"""What a table's columns probably mean, from their names and its first rows."""

import re
import shlex
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from replay.faults import flag
from replay.logs.columns import KNOWN_PROPENSITIES, USUAL_PREFIXES, folded
from replay.logs.hints import LIKELY_POSITIONS
from replay.logs.reading import BadRecord
from replay.logs.values import as_reward, as_text, is_gap

# Words in a column's name, the likeliest first.
_ARM = """arm action variant variation treatment treat version group offer creative banner ad item
    article product movie bucket condition shown chosen choice recommendation segment"""
_REWARD = """reward click clicked clicks converted conversion conversions convert purchase purchased
    purchases success successes bought order orders signup signups outcome response label revenue
    spend sales amount rating retention churned"""
_COST = "cost loss regret"
_AFTERWARDS = "cart landing exposure sum total dwell duration"  # no context, though no reward
_NOT_OUTCOMES = "prob probability score pred predicted rate id"
_TRAITS = "age income user customer"
_TRIALS = "impressions trials views visitors sends exposures users n"
_USER = re.compile(r"(user|visitor|customer|client|member)_?id|uid")
_NO_CONTEXT = re.compile(r"(.*_)?(id|uuid|time|timestamp|date|at|ts|weight|index)|unnamed.*|")
_MOST_ARMS, _MOST_CONTEXT = 20, 30


class _Column:
    def __init__(self, name: str, cells: list[Any]) -> None:
        self.name, self.cells = name, cells
        self.words = folded(re.sub(r"(?<=[a-z])(?=[A-Z])|[.-]", "_", name))
        self.counts = Counter(map(as_text, cells))
        self.is_plain = not any(isinstance(cell, (dict, list)) for cell in cells)
        try:
            self.numbers = [as_reward(cell, None) for cell in cells if not is_gap(cell)]
        except BadRecord:
            self.numbers = []

    def rank_in(self, vocabulary: str) -> int | None:
        words = self.words.split("_")
        return next((rank for rank, word in enumerate(vocabulary.split()) if word in words), None)

    @property
    def is_flag(self) -> bool:
        return set(self.numbers) in ({0}, {0, 1})

    @property
    def holds_ids(self) -> bool:
        return self.is_plain and all(number % 1 == 0 for number in self.numbers)

    def could_be_context(self) -> bool:
        is_outcome = self.rank_in(f"{_REWARD} {_COST} {_AFTERWARDS}") is not None
        is_key = _NO_CONTEXT.fullmatch(self.words) or _USER.fullmatch(self.words)
        repeats = 2 * len(self.counts) <= len(self.cells)
        is_parent = any(isinstance(cell, dict) for cell in self.cells)
        is_chance = self.words in (*KNOWN_PROPENSITIES, *USUAL_PREFIXES)
        is_ruled_out = is_outcome or is_key or is_parent or is_chance
        return bool(self.numbers or repeats) and not is_ruled_out


def _could_be_outcome(column: _Column) -> bool:
    return bool(column.numbers) and column.rank_in(_NOT_OUTCOMES) is None


def _is_user(column: _Column) -> bool:
    return _USER.fullmatch(column.words) is not None


def _groups(slate: _Column, position: _Column) -> bool:
    """Whether rows share their slates and their positions, but no two share both."""
    rows = len(slate.cells)
    repeat = all(1 < len(each.counts) <= 0.6 * rows for each in (slate, position))
    return bool(repeat and position.numbers and slate.holds_ids) and _pairs(slate, position) == rows


def _pairs(first: _Column, second: _Column) -> int:
    return len(set(zip(map(as_text, first.cells), map(as_text, second.cells), strict=True)))


def _is_split(column: _Column, arm: _Column) -> bool:
    """Whether it gives each arm one share, and the shares add up to 1."""
    if len(column.numbers) < len(column.cells) or not all(0 < n < 1 for n in column.numbers):
        return False
    shares = set(zip(map(as_text, arm.cells), column.numbers, strict=True))
    return len(shares) == len(arm.counts) and abs(sum(share for _, share in shares) - 1) < 0.015


def _could_be_arm(column: _Column) -> bool:
    return column.holds_ids and column.rank_in(_TRAITS) is None


class Guesses:
    """`known` has the roles that are found already. `options` has those to add, by their names."""

    def __init__(self, rows: Sequence[dict[str, Any]], known: dict[str, str]) -> None:
        names = rows[0] if rows else ()
        columns = {name: _Column(name, [row[name] for row in rows]) for name in names}
        self._free = [each for each in columns.values() if each.name not in known.values()]
        self.options: dict[str, Any] = {}
        reward = columns.get(known.get("reward", "")) or self._by_name("reward", _REWARD)
        reward = reward or self._by_name("cost", _COST)
        self._slate = self._find_rankings()
        has_arm = "arm" in known or self._by_name("arm", _ARM, self._fits_as_arm)
        self._per_arm = [] if has_arm else _per_arm(list(columns.values()))
        # Failing names: clicks are the rarest flag, and arms the most even of few values.
        flags = [column for column in self._free if column.is_flag]
        reward = reward or self._take(
            "reward", flags, lambda each: sum(each.numbers) or len(rows) / 2
        )
        few = [
            each
            for each in self._free
            if self._fits_as_arm(each) and len(each.counts) <= _MOST_ARMS
        ]
        self._has_arm = bool(has_arm or self._take("arm", few, _unevenness))
        arm = columns.get(known.get("arm") or self.options.get("arm", ""))
        if arm and "propensity" not in known:
            splits = [each for each in self._free if _is_split(each, arm)]
            self._take("propensity", splits if len(splits) == 1 else [], lambda each: each.name)
        self._has_reward = reward is not None or "reward" in known
        if reward and max(reward.numbers, default=0) > 1:
            self._by_name("trials", _TRIALS)
        if reward and any(map(is_gap, reward.cells)):
            self.options["default_reward"] = 0
        users = list(filter(_is_user, self._free))
        self._take(
            "user", [each for each in users if len(each.counts) < len(rows)], lambda each: each.name
        )
        if context := [each.name for each in self._free if each.could_be_context()]:
            self.options["context"] = context[:_MOST_CONTEXT]

    def _find_rankings(self) -> _Column | None:
        """Only both together: a position alone may be that of a single choice."""
        for position in self._free:
            if not (LIKELY_POSITIONS.fullmatch(position.words) and position.holds_ids):
                continue
            slates = [each for each in self._free if _groups(each, position)]
            if slate := self._take(
                "slate", slates, lambda each: (_is_user(each), -len(each.counts))
            ):
                self._take("position", [position], lambda each: each.name)
                return slate
        return None

    def _fits_as_arm(self, column: _Column) -> bool:
        slate = self._slate
        return _could_be_arm(column) and (not slate or _pairs(slate, column) > len(slate.counts))

    def _by_name(
        self,
        option: str,
        vocabulary: str,
        fits: Callable[[_Column], object] = _could_be_outcome,
    ) -> _Column | None:
        named = [each for each in self._free if each.rank_in(vocabulary) is not None and fits(each)]
        return self._take(option, named, lambda each: (each.rank_in(vocabulary), len(each.words)))

    def _take(
        self, option: str, among: list[_Column], key: Callable[[_Column], Any]
    ) -> _Column | None:
        if best := min(among, key=key, default=None):
            self.options[option] = best.name
            self._free.remove(best)
        return best

    @property
    def why_no_log(self) -> str | None:
        """Why no choice of columns will do."""
        if not self._per_arm:
            return None
        return (
            f"Columns such as {' and '.join(self._per_arm[:2])} seem to hold every arm's "
            "reward. Where all are known, no replay is needed: compare their means. To make a "
            "log from them, draw one arm at random for each row, and keep only that arm and "
            "its reward."
        )

    def advice(self, locations: Sequence[str], given: dict[str, Any]) -> str:
        """What to do next. `given` has the options that the user gave."""
        if self.why_no_log:
            return self.why_no_log
        if not self._has_reward:
            return "If rewards are in a second table, add: --join FILE --on KEY --default-reward 0"
        if not self._has_arm:
            return ""
        words = ["armchair", "replay", *(locations or ["LOG"])]
        for option, value in (self.options | given).items():
            for each in value if isinstance(value, list) else [value]:
                words += [flag(option)] if each is True else [flag(option), str(each)]
        proviso = (
            ", if that context was known before the choice" if "context" in self.options else ""
        )
        return f"This is probably meant{proviso}:\n\n  {shlex.join(words)}"


def _unevenness(column: _Column) -> tuple[bool, bool, float]:
    counts = column.counts.values()
    return len(counts) < 2, bool(column.numbers), max(counts) / min(counts)


def _per_arm(columns: list[_Column]) -> list[str]:
    """Columns such as r1, r2 and r3, or click_a and click_b: a reward for each arm."""
    by_stem: dict[str, list[_Column]] = {}
    for column in columns:
        if column.numbers and (found := re.fullmatch(r"(.+?)(_?\d+|_\w+)", column.words)):
            by_stem.setdefault(found[1], []).append(column)
    stem, alike = max(by_stem.items(), key=lambda each: len(each[1]), default=("", []))
    others = [column for column in columns if column not in alike]
    are_flags = all(set(column.numbers) <= {0, 1} for column in alike)
    is_all = not others or (are_flags and len(others) == 1 and not others[0].is_flag)
    are_rewards = stem in _REWARD.split() or is_all
    return [column.name for column in alike] if len(alike) > 1 and are_rewards else []
