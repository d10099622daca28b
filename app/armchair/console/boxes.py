"""The form's controls for a replay's options, made from the options' own definitions."""

from typing import Any, NamedTuple

from armchair.service.shapes import FILE_OPTIONS
from replay.diagnostics.assumptions import NAMES
from replay.estimators import ESTIMATORS
from replay.faults import flag
from replay.logs import ReadOptions
from replay.logs.format_list import FORMATS
from replay.logs.options import metavar
from replay.options import Options

# The form has a place of its own for these, or sets them from the policies.
_ROLES = ("arm", "reward", "propensity", "pool")
_PLACED = (*_ROLES, "context", "skip_bad", "where", "choices", "chances", "segments")
FURTHER = [name for name in Options.model_fields if name not in _PLACED]
DECODING = ("format", "no_header", "sheet", "encoding", "decimal")

_MENUS: dict[str, list[Any]] = {
    "format": list(FORMATS),
    "decimal": [(".", "Point"), (",", "Comma")],
    "estimator": list(ESTIMATORS),
    "assume": list(NAMES),
}


class Box(NamedTuple):
    key: str
    label: str
    flag: str  # Results and errors call it by this name.
    hint: str
    default: Any
    menu: list[Any] | None  # what may be chosen, if it is not typed


def box(name: str, columns: list[str] | None, tables: list[tuple[str, str]]) -> Box:
    field = Options.model_fields[name]
    menu: list[Any] | None = _MENUS.get(name)
    if name in FILE_OPTIONS:
        menu = tables
    elif metavar(field) == "COL" and name != "on":  # A key may be several columns, or a pair.
        menu = columns
    label = field.title or name.replace("_", " ").capitalize()
    return Box(name, label, flag(name), field.description or "", field.default, menu)


def further(columns: list[str] | None, tables: list[tuple[str, str]]) -> dict[str, list[Box]]:
    """By heading. Rows of tick boxes come last under each."""
    groups: dict[str, list[Box]] = {}
    for name in FURTHER:
        groups.setdefault(_heading(name), []).append(box(name, columns, tables))
    return {key: sorted(each, key=lambda it: it.default == ()) for key, each in groups.items()}


def _heading(name: str) -> str:
    if name in (*DECODING, "arm_id"):
        return "The file"
    if name in (*FILE_OPTIONS, "on"):
        return "Other tables"
    return "The events" if name in ReadOptions.model_fields else "The estimate"
