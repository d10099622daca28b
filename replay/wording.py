"""Numbers and lists as people read them."""

import re
from collections.abc import Sequence

COST = "mean cost"  # the one metric of which less is better
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Names come from logs, and must not be able to send commands to the terminal."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def figure(value: float | None, metric: str, nothing: str = "-") -> str:
    """
    >>> figure(0.05203, "CTR"), figure(0.003008, "CTR"), figure(12345.6, "mean reward")
    ('5.20%', '0.301%', '12,346')
    """
    if value is None:
        return nothing
    if metric == "CTR":
        return f"{value:.3%}" if 0 < abs(value) < 0.01 else f"{value:.2%}"
    return f"{value:,.0f}" if 999.95 <= abs(value) < 1e9 or not value else f"{value:#.4g}"


def direction(metric: str) -> int:
    """1 if a higher figure is better, and −1 if a lower one is."""
    return -1 if metric == COST else 1


def span(bounds: Sequence[float] | None, metric: str, nothing: str = "-") -> str:
    return " to ".join(figure(bound, metric, nothing) for bound in bounds) if bounds else nothing


def listed(names: Sequence[str], most: int = 3) -> str:
    """
    >>> listed(["a", "b"]), listed(["a", "b", "c", "d", "e"])
    ('a and b', 'a, b, c and 2 more')
    """
    if len(names) > most:
        names = [*names[:most], f"{len(names) - most:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if round(count) == 1 else 's'}"
