"""What is wrong with an option, in the words that the library, the command and the API share."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pydantic import ValidationError


def cause(fault: Mapping[str, Any]) -> str:
    """One of pydantic's faults, to follow the field's name. It has no full stop."""
    return str(fault["msg"]).removeprefix("Value error, ").rstrip(".")


def first_fault(error: "ValidationError") -> tuple[str, str]:
    """The first field that is wrong, and why."""
    first = error.errors()[0]
    return str(first["loc"][0]), cause(first).replace("Input should", "it should")


def flag(field: str) -> str:
    """
    >>> flag("skip_bad")
    '--skip-bad'
    """
    return "--" + field.replace("_", "-")
