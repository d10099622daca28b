"""Single values as people write them: numbers, ids, rewards, propensities and pools."""

import contextlib
import json
import re
import unicodedata
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import timedelta
from decimal import Decimal
from typing import Any

import orjson

from bandits.errors import InputError
from bandits.features import MAX_MAGNITUDE, flatten
from replay.logs.limits import MAX_COUNT, MAX_DEPTH
from replay.logs.literals import from_json, structure_in
from replay.logs.reading import DEFAULT_ADVICE, BadRecord, quoted

Features = Mapping[str, float]
NO_FEATURES: Features = {}

WHOLE_CONTEXT = "context"  # a column of this name holds the context itself, as in an HTTP request
# How exports spell a gap. In a column of text they are categories like any other: NA is Namibia.
GAPS = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n", "-"}
RECORD_KEYS = [{name, "value"} for name in ("key", "name", "feature")]
FLAGS = {"true": 1.0, "false": 0.0}
PADDED = re.compile(r"0[0-9]+")  # a postcode or the like, which no program writes for a number

_CLICKS = {
    **dict.fromkeys(["true", "t", "yes", "y"], 1.0),
    **dict.fromkeys(["false", "f", "no", "n"], 0.0),
}
_NON_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.IGNORECASE)
_NUMBER = re.compile(
    r"(?P<before>[-+(]?) ?[$€£¥₹]? ?(?P<sign>-?)(?P<digits>[0-9.,][0-9.,'’ ]*?)"
    r"(?P<exponent>[eE][-+]?[0-9]{1,4})? ?(?P<unit>[%$€£¥₹]?)(?P<after>[-)]?)"
)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,'’ ])[0-9]{3}(\1[0-9]{3})*")
_EITHER_MARK = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")


def number_in(text: str, decimal: str | None = ".") -> float | None:
    """The number that a text spells, if any. `decimal` is the file's mark, where it is known.

    >>> number_in("12%"), number_in("$1,234.50"), number_in("1.234,5", ","), number_in("a1")
    (0.12, 1234.5, 1234.5, None)
    >>> [number_in(text) for text in ("$-1", "(1)", "1-", "--1", "+-1", "-1-", "(-1)")]
    [-1.0, -1.0, -1.0, None, None, None, None]
    """
    text = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
    if _NON_FINITE.fullmatch(text):
        return float(text)
    found = len(text) < 400 and _NUMBER.fullmatch(text)
    if not found or (found["before"] == "(") != (found["after"] == ")"):
        return None
    if bool(found["before"]) + bool(found["sign"]) + (found["after"] == "-") > 1:
        return None  # two signs
    digits = found["digits"]
    if decimal is None and could_be_either(digits):
        raise BadRecord(
            f"{quoted(text)} could hold a decimal mark or a thousands separator; "
            "say which with --decimal . or --decimal ,"
        )
    marks = [mark] if (mark := decimal or _mark_in(digits)) == "." else [",", "."]
    for mark in marks:
        whole, _, fraction = digits.partition(mark)
        if _GROUPED.fullmatch(whole):
            whole = re.sub(r"\D", "", whole)
        if (whole + fraction).isdigit():
            sign = "-" if found["before"] == "-" or found["sign"] or found["after"] else ""
            power = int((found["exponent"] or "e0")[1:]) - 2 * (found["unit"] == "%")
            return float(f"{sign}0{whole}.{fraction}e{power}")
    return None


def could_be_either(digits: str) -> bool:
    """Whether the one mark in a number could as well separate thousands."""
    return bool(_EITHER_MARK.fullmatch(digits))


def _mark_in(digits: str) -> str:
    return "," if digits.rfind(",") > digits.rfind(".") and digits.count(",") == 1 else "."


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells use in a way that cannot be a separator of thousands."""
    marks = set()
    for cell in cells:
        found = ("." in cell or "," in cell) and len(cell) < 40 and _NUMBER.fullmatch(cell.strip())
        if found and not _GROUPED.fullmatch(digits := found["digits"]):
            mark = _mark_in(digits)
            if digits.count(mark) == 1 and number_in(cell, mark) is not None:
                marks.add(mark)
    return marks


def as_number(value: Any, what: str, decimal: str | None = ".") -> float:
    if value is None or value == "":
        raise BadRecord(f"the {what} is empty")
    number = number_in(value, decimal) if isinstance(value, str) else value
    if isinstance(number, Decimal):
        number = float(number)
    if not isinstance(number, (int, float)):
        raise BadRecord(f"expected a number as the {what}, found {quoted(value)}")
    if not abs(number) <= MAX_MAGNITUDE:
        raise BadRecord(
            f"expected a finite number within ±{MAX_MAGNITUDE:g} as the {what}, "
            f"found {quoted(value)}"
        )
    return float(number)


def as_reward(value: Any, decimal: str | None = ".") -> float:
    if isinstance(value, str) and (word := value.strip().lower()) in _CLICKS:
        return _CLICKS[word]
    return as_number(value, "reward", decimal)


def number_readers(default_reward: float | None) -> dict[str, Callable[..., float]]:
    """For each role that is a number, what reads a cell of it, given the decimal mark too."""

    def reward(value: Any, decimal: str | None = ".") -> float:
        if not is_gap(value):
            return as_reward(value, decimal)
        if default_reward is None:
            found = "is empty" if value in (None, "") else f"is {quoted(value)}"
            raise BadRecord(f"the reward {found}; {DEFAULT_ADVICE}")
        return default_reward

    return {"reward": reward, "propensity": as_propensity, "weight": as_weight, "trials": as_count}


def is_gap(value: Any) -> bool:
    return (
        value.strip().lower() in GAPS if isinstance(value, str) else value is None or value != value
    )


def as_weight(value: Any, decimal: str | None = ".") -> float:
    if (weight := as_number(value, "weight", decimal)) < 1 / MAX_MAGNITUDE:
        raise BadRecord(f"expected a weight above 0, found {quoted(value)}")
    return weight


def as_count(value: Any, decimal: str | None = ".") -> float:
    count = as_number(value, "number of trials", decimal)
    if not (count.is_integer() and 0 <= count <= MAX_COUNT):
        raise BadRecord(f"expected a whole number of trials, up to 10¹², found {quoted(value)}")
    return count


def as_propensity(value: Any, decimal: str | None = ".") -> float:
    number = as_number(value, "propensity", decimal)
    if not 1 / MAX_MAGNITUDE <= number <= 1:
        raise BadRecord(f"expected a propensity in (0, 1], found {quoted(value)}")
    return number


def as_id(value: Any) -> str:
    """An arm's id, as text. 7.0 is "7", since a column of integers with a gap turns into floats."""
    if type(value) is str and value.isascii() and value:
        return value
    if isinstance(value, Mapping) and "id" in value:
        value = value["id"]
    if value is None or value == "":
        raise BadRecord("the arm is empty")
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Decimal):
        return f"{value.normalize():f}"
    if isinstance(value, float) and abs(value) <= 2**53:
        return str(int(value) if value.is_integer() else value)
    if isinstance(value, (float, list, Mapping)):
        raise BadRecord(f"expected an arm's id, as text or a whole number, found {quoted(value)}")
    return _decoded(value) if isinstance(value, bytes) else whole(value)


def as_text(value: Any) -> str | None:
    """A cell of a column whose values have no one type."""
    try:
        return value if value is None else as_id(value)
    except BadRecord:
        return value if isinstance(value, str) else json.dumps(value, default=str)


def whole(value: object) -> str:
    """As text that Polars takes: half of a surrogate pair, which JSON can hold, is spelled out."""
    return str(value).encode(errors="backslashreplace").decode()


def as_pool(value: Any) -> list[Any]:
    """The arms in a list, in a JSON array or the like, or between bars.

    >>> as_pool("a | b"), as_pool('["a", 7]'), as_pool("['a' 'b']")
    (['a', 'b'], ['a', 7], ['a', 'b'])
    """
    if isinstance(value, (str, bytes)):
        value = _listed_in((value if isinstance(value, str) else _decoded(value)).strip())
    elif isinstance(value, (int, float, tuple)):
        value = list(value) if isinstance(value, tuple) else [value]
    if not isinstance(value, list) or not value:
        found = quoted(value) if value else "none"
        raise BadRecord(f"expected a list of arms as the pool, found {found}")
    return value


def _listed_in(text: str) -> Any:
    if text[:1] + text[-1:] not in ("[]", "{}"):
        return [arm for arm in map(str.strip, text.split("|")) if arm]
    if (listed := structure_in(text)) is not None:
        return listed
    arms = re.findall(r"""'([^']*)'|"([^"]*)"|([^,\s]+)""", text[1:-1])  # as PostgreSQL prints them
    return ["".join(forms) for forms in arms]


def as_features(context: Any, where: str = "context") -> dict[str, float]:
    try:
        return flatten(context, where)
    except InputError as error:
        raise BadRecord(str(error).removesuffix(".")) from None
    except RecursionError:
        raise BadRecord(f"{where} is nested too deeply") from None


def cell_features(column: str, value: Any) -> Features:
    """The features of one cell, in which JSON counts as the list or the object that it spells.

    >>> cell_features("user", '{"age": 3}'), cell_features("note", "[draft]")
    ({'user.age': 3.0}, {'note=[draft]': 1.0})
    """
    value = _decoded(value) if isinstance(value, bytes) else value
    if isinstance(value, str) and (structure := structure_in(value.strip())) is not None:
        value = structure
    value = tidied(value)
    is_whole = not column and isinstance(value, (dict, list, tuple))
    return as_features(value if is_whole else {column or WHOLE_CONTEXT: value})


def tidied(value: Any, depth: int = 0) -> Any:
    """In the types of JSON. NaN is a gap, and records of a key and a value are one object.

    >>> tidied([{"key": "x", "value": {"int_value": 3, "string_value": None}}]), tidied([("y", 2)])
    ({'x': 3}, {'y': 2})
    """
    if type(value) in (str, int, bool) or value is None:
        return value
    if isinstance(value, (float, Decimal)):
        return float(value) if value == value else None
    if depth > MAX_DEPTH:
        raise BadRecord(f"the cell is nested deeper than the limit of {MAX_DEPTH} levels")
    if isinstance(value, dict):
        return {key: tidied(inner, depth + 1) for key, inner in value.items()}
    if isinstance(value, (list, tuple)):
        if value and are_records(value):
            return tidied(dict(map(_key_and_value, value)), depth)
        return [tidied(inner, depth + 1) for inner in value]
    if value is ...:
        raise BadRecord('a list was cut short with "..." when it was printed; write it as JSON')
    if isinstance(value, timedelta):
        return value.total_seconds()
    if hasattr(value, "tolist"):  # NumPy's
        return tidied(value.tolist(), depth)
    return _decoded(value) if isinstance(value, bytes) else str(value)


def are_records(items: Sequence[Any]) -> bool:
    return all(
        item.keys() in RECORD_KEYS if isinstance(item, dict) else _is_pair(item) for item in items
    )


def _is_pair(item: Any) -> bool:
    return isinstance(item, (list, tuple)) and len(item) == 2 and isinstance(item[0], str)


def _key_and_value(item: Any) -> tuple[Any, Any]:
    if not isinstance(item, dict):
        return item[0], item[1]
    value = item["value"]
    # BigQuery's exports have a field for each type, and whole numbers as text in JSON.
    if isinstance(value, dict) and all(kind.endswith("_value") for kind in value):
        kind, value = next(((k, v) for k, v in value.items() if v is not None), ("", None))
        is_number = isinstance(value, str) and kind != "string_value"
        value = as_number(value, kind) if is_number else value
    return next(key for name, key in item.items() if name != "value"), value


def _decoded(cell: bytes) -> str:
    """Parquet stores JSON as bytes, and a UUID as 16 of them."""
    text = cell.decode(errors="backslashreplace")
    is_text = text.encode() == cell and text.isprintable()
    return text if is_text or len(cell) != 16 else str(uuid.UUID(bytes=cell))


def as_codes(value: Any) -> Any:
    """The same cell, with each number in it as a category.

    >>> as_codes(7.0), as_codes("7.0"), as_codes("[3, 0]"), as_codes("007")
    ('7', '7', ['3', '0'], '007')
    """
    if isinstance(value, str):
        inner = structure_in(value.strip())
        return re.sub(r"^(-?\d+)\.0+$", r"\1", value) if inner is None else as_codes(inner)
    if isinstance(value, dict):
        return {key: as_codes(inner) for key, inner in value.items()}
    if isinstance(value, (list, tuple)):
        return list(map(as_codes, value))
    return None if is_gap(value) else as_text(value)


def is_category(text: str, decimal: str | None) -> bool:
    """Whether this cell of a CSV file makes its column one of text."""
    if text.lower() in GAPS or text.lower() in FLAGS or structure_in(text) is not None:
        return False
    return bool(PADDED.fullmatch(text)) or (
        number_in(text, decimal or ".") is None and number_in(text, decimal or ",") is None
    )


def key_of_json(value: Any) -> bytes | str:
    """A hashable stand-in for a parsed object, by which to remember what it meant."""
    try:
        text = orjson.dumps(value)
    except TypeError:
        return repr(value)
    return repr(value) if b"null" in text else text  # orjson writes NaN as null too


def objects_in(lines: Iterable[str]) -> Iterator[dict[str, Any]]:
    """The lines that are JSON objects. The others are reported when the log is read."""
    for line in lines:
        if line.lstrip().startswith("{"):
            with contextlib.suppress(BadRecord):
                yield from_json(line)
