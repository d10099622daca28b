"""Flags made from the fields of a pydantic model, so that an option is defined once."""

import inspect
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

import typer
from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from bandits.errors import InputError
from replay.faults import first_fault, flag
from replay.logs.options import metavar

Command = Callable[..., None]
Model = TypeVar("Model", bound=BaseModel)

Logs = Annotated[
    list[str],
    typer.Argument(
        metavar="LOG...",
        help="Files, folders, globs, or - for standard input: one stream, in the order given.",
    ),
]


def flags_of(*models: type[BaseModel], but: Collection[str] = ()) -> Callable[[Command], Command]:
    """Give a command a flag for each of the models' fields. It takes them as `**options`."""

    def add_flags(command: Command) -> Command:
        parameters = inspect.signature(command).parameters.values()
        own = [each for each in parameters if each.kind != each.VAR_KEYWORD]
        fields = {name: field for model in models for name, field in model.model_fields.items()}
        flags = [_parameter(name, field) for name, field in fields.items() if name not in but]
        command.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
        return command

    return add_flags


def checked(model: type[Model], options: dict[str, Any]) -> Model:
    """The model, from those of the options that are its own. An error names the flag."""
    given = {name: options[name] for name in model.model_fields if options.get(name) is not None}
    try:
        return model(**given)
    except ValidationError as error:
        field, cause = first_fault(error)
        raise InputError(f"{flag(field)}: {cause}.") from None


def _parameter(name: str, field: FieldInfo) -> inspect.Parameter:
    option = typer.Option(flag(name), metavar=metavar(field), help=field.description)
    default = None if field.default == () else field.default
    annotation = Annotated[_parsed_as(field.annotation), option]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def _parsed_as(annotation: Any) -> Any:
    """Typer parses only this much. The model checks the rest."""
    if get_origin(annotation) is tuple:
        return list[str]
    kinds = get_args(annotation) or [annotation]
    return next((kind for kind in kinds if kind in (bool, int, float, Path)), str)
