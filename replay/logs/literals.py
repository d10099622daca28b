"""Lists and objects in a cell of text, as JSON, Python or NumPy write them. No code is run."""

import ast
import json
import re
import warnings
from typing import Any

import orjson

from replay.logs.limits import MAX_DEPTH
from replay.logs.reading import BadRecord

_TOKEN = re.compile(
    r"""[\s,]*(?:(?P<text>'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
    r"""|(?P<open>[\[{]|(?:(?:np\.|numpy\.)?(?:array|float\d+|u?int\d+|str_|bool_)|Decimal|Timestamp)?\()"""
    r"""|(?P<close>[\]})])|(?P<passed>:|(?:dtype|shape|tz)=(?:\([^)]*\)|[^,)]+))|(?P<word>[-+\w.<>]+))"""
)
_WORDS = {"true": True, "false": False, "none": None, "null": None, "<na>": None, "...": ...}
_WORDS |= {"nat": None, "np.true_": True, "np.false_": False, "np.nan": None}
_CLOSING = {"[": "]", "{": "}", "(": ")"}


def from_json(text: str | bytes) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        try:  # Python's own parser also takes NaN and half of a surrogate pair.
            return json.loads(text)
        except (ValueError, RecursionError):
            raise BadRecord(f"not valid JSON ({error.msg}, column {error.colno})") from None


def structure_in(text: str) -> Any:
    """The list or the object that a text spells, or None.

    >>> structure_in("{'x': np.float64(0.5), 'tags': array(['a', 'b'], dtype=object)}")
    {'x': 0.5, 'tags': ['a', 'b']}
    >>> structure_in("[ 1.  -2.5]"), structure_in("['a' 'b']"), structure_in("[draft]")
    ([1.0, -2.5], ['a', 'b'], None)
    """
    if text[:1] + text[-1:] not in ("[]", "{}") and not text.startswith("array(["):
        return None
    try:
        return from_json(text)
    except BadRecord:
        pass
    try:
        return _printed(text)
    except (ValueError, SyntaxError, TypeError, ArithmeticError):
        return None


def _printed(text: str) -> Any:
    openings, items, at = [""], [list[Any]()], 0
    while at < len(text):
        if not (token := _TOKEN.match(text, at)) or len(openings) > MAX_DEPTH:
            raise ValueError(text)
        at = token.end()
        if token["open"]:
            openings.append(token["open"])
            items.append([])
        elif token["close"]:
            if token["close"] != _CLOSING.get(openings[-1][-1:]):
                raise ValueError(text)
            value = _closed(openings.pop(), items.pop())
            items[-1].append(value)
        elif token["text"]:
            items[-1].append(_unquoted(token["text"]))
        elif word := token["word"]:
            items[-1].append(_WORDS[word.lower()] if word.lower() in _WORDS else _number(word))
        elif token["passed"] == ":":
            items[-1].append(slice)  # stands between a key and its value
    [[value]] = items
    return value


def _closed(opening: str, items: list[Any]) -> Any:
    colons = [place for place, item in enumerate(items) if item is slice]
    if colons:
        if opening != "{" or colons != list(range(1, len(items), 3)):
            raise ValueError(opening)
        return dict(zip(map(str, items[::3]), items[2::3], strict=True))
    if ... in items and len(items) < 7:  # NumPy leaves three on either side.
        raise ValueError(opening)
    if len(opening) == 1:
        return items
    [value] = items
    return float(value) if opening == "Decimal(" else value


def _number(word: str) -> float | int:
    if re.match(r"0\d", word):  # No program writes a number so.
        raise ValueError(word)
    return int(word) if word.lstrip("-+").isdigit() else float(word)


def _unquoted(text: str) -> str:
    if "\\" not in text:
        return text[1:-1]
    with warnings.catch_warnings(action="ignore"):  # of an unknown escape, which stays as it is
        return str(ast.literal_eval(text))
