"""Costs are replayed as negative rewards. This turns a finished result back into costs."""

from typing import Any

from replay.results.result import Result

# The keys, at any depth, whose figures change sign. A spread or a ratio does not.
_FIGURES = {"ctr", "ctr_score", "clicks", "first_ctr", "log_ctr", "cumulative", "mean"}
_FIGURES |= {"value", "difference"}
_RANGES = {"ci95", "range95"}


def show_costs(result: Result) -> None:
    for part in (result.log, result.choice, result.segments, *map(vars, result.results)):
        _negate_within(part)


def _negate_within(part: Any) -> None:
    if isinstance(part, list):
        for each in part:
            _negate_within(each)
    elif isinstance(part, dict):
        for key, value in part.items():
            if key in _FIGURES:
                part[key] = _negated(value)
            elif key in _RANGES:
                part[key] = value and _negated(value)[::-1]
            elif key != "settings":
                _negate_within(value)


def _negated(value: Any) -> Any:
    if isinstance(value, list):
        return [_negated(each) for each in value]
    return None if value is None else 0 - value  # which, unlike −value, is never −0
