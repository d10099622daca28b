"""What is wrong with an option, in the words that the library, the command and the API share."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from bandits.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


def cause(fault: Mapping[str, Any]) -> str:
    """One of pydantic's faults, to follow the field's name. It has no full stop."""
    return str(fault["msg"]).removeprefix("Value error, ").rstrip(".")


def first_fault(error: ValidationError) -> tuple[str, str]:
    """The first field that is wrong, and why."""
    first = error.errors()[0]
    return str(first["loc"][0]), cause(first).replace("Input should", "it should")


def checked(model: type[Model], given: dict[str, Any], *others: type[BaseModel]) -> Model:
    """The model, from keyword arguments. The `others` have the rest of the known keywords."""
    try:
        return model(**given)
    except ValidationError as error:
        field, cause = first_fault(error)
        if field not in model.model_fields:
            known = [*model.model_fields, *(name for each in others for name in each.model_fields)]
            cause = f"there is no such option; the options are {', '.join(known)}"
        raise InputError(f"{field}: {cause}.") from None


def flag(field: str) -> str:
    """
    >>> flag("skip_bad")
    '--skip-bad'
    """
    return "--" + field.replace("_", "-")
