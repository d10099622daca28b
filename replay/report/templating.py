"""The templates' environment, which the console shares. Whatever it prints stays text."""

import re
from functools import partial
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from replay.wording import counted, figure, printable, span

_LONGEST_NAME, _LONGEST_TOOLTIP = 80, 400
NOTHING = "–"
FLAG = re.compile(r"(?<![\w-])--[a-z]{2,12}(?:-[a-z]{1,12})?\b")


def environment(*packages: str) -> Environment:
    """Templates are looked for in `packages`, and then among the report's own."""
    loaders = [PackageLoader(package) for package in (*packages, "replay.report")]
    pages = Environment(
        loader=ChoiceLoader(loaders),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    pages.filters |= {
        "name": name,
        "clipped": clipped,
        "prose": prose,
        "figure": partial(figure, nothing=NOTHING),
        "span": partial(span, nothing=NOTHING),
        "whole": _whole,
        "share": share,
        "duration": duration,
        "counted": counted,
        "capital": lambda text: text[:1].upper() + text[1:],
    }
    return pages


def clipped(text: str, most: int = _LONGEST_NAME) -> str:
    """Both ends are kept, since long names tend to differ at the end.

    >>> clipped("https://example.org/articles/1234", 13)
    'https:…s/1234'
    """
    half = (most - 1) // 2
    return text if len(text) <= most else f"{text[:half]}…{text[-half:]}"


def prose(text: str) -> Markup:
    """A sentence that quotes users' names, with the long ones clipped. No flag is split in two.

    >>> print(prose("Name <it> with --on."))
    Name &lt;it&gt; with <span class="flag">--on</span>.
    """
    text = clipped(re.sub(r"\S+", lambda word: clipped(word[0]), text), 1500)
    return Markup(FLAG.sub(r'<span class="flag">\g<0></span>', str(escape(printable(text)))))


def name(text: str) -> Markup:
    """A user's name for something. It cannot turn the text around it, and wraps at commas."""
    parts = re.split(r"(?<=[:,/])", printable(clipped(text)))
    tooltip = Markup(' title="{}"').format(printable(clipped(text, _LONGEST_TOOLTIP)))
    return Markup('<bdi class="name"{}>{}</bdi>').format(
        tooltip if len(text) > _LONGEST_NAME else "", Markup("<wbr>").join(parts)
    )


def share(value: float) -> str:
    """
    >>> share(0.5), share(0.0123), share(0.0001), share(0.9999)
    ('50%', '1.2%', '<0.1%', '>99%')
    """
    if 0 < value < 0.001:
        return "<0.1%"
    if 0.995 <= value < 1 - 1e-9:
        return ">99%"
    return f"{value:.1%}" if value < 0.1 else f"{value:.0%}"


def duration(seconds: float | None) -> str:
    """
    >>> duration(0.0000123), duration(0.25), duration(12.34), duration(4000)
    ('12.3 µs', '250 ms', '12.3 s', '66.7 min')
    """
    if seconds is None:
        return NOTHING
    units = [("min", 60.0), ("s", 1.0), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)]
    unit, size = next((each for each in units if seconds >= each[1]), units[-1])
    amount = seconds / size
    return f"{amount:,.0f} {unit}" if amount >= 100 else f"{amount:.3g} {unit}"


def _whole(count: float | None) -> str:
    return NOTHING if count is None else f"{count:,.0f}"


def _visible(value: Any) -> Any:
    """Control characters, which can hide text or turn it round, are spelled out."""
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value
