"""What a program can rely on, as plain data: parameters, flags, routes and variables."""

import dataclasses
import inspect

from typer.main import get_command

_PLAIN = (type(None), bool, int, float, str)


def members(cls):
    """The public names that Armchair gave a class, as opposed to those of a library's base."""
    own = [
        base for base in cls.__mro__ if base.__module__.startswith(("bandits", "batchrl", "replay"))
    ]
    names = {name for base in own for name in vars(base)} | set(getattr(cls, "model_fields", ()))
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    return sorted(name for name in names if not name.startswith(("_", "model_config")))


def parameters(function):
    """Such as ["spec", "seed=0", "*", "limits=None", "**"]. None for what has no signature."""
    if hasattr(function, "model_rebuild"):
        function.model_rebuild()  # A model that is built on first use has no signature until then.
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    written = []
    for each in found:
        if each.kind in (each.KEYWORD_ONLY, each.VAR_POSITIONAL) and "*" not in written:
            written.append("*")
        if each.kind == each.VAR_KEYWORD:
            written.append("**")
        elif each.kind != each.VAR_POSITIONAL:
            written.append(each.name + _default(each))
    return written


def _default(parameter):
    if parameter.default is parameter.empty:
        return ""
    return f"={parameter.default!r}" if isinstance(parameter.default, _PLAIN) else "=..."


def commands(cli):
    """For each flag, whether it takes no value, one or several, and its default."""
    group, found = get_command(cli), {}
    for name, command in {"armchair": group, **group.commands}.items():
        for each in command.params:
            takes = "switch" if getattr(each, "is_flag", False) else "value"
            default = each.default if isinstance(each.default, _PLAIN) else None
            for flag in each.opts:
                found[f"{name} {flag}"] = [takes, each.multiple, each.required, default]
    return found


def routes(api):
    """For each route, its parameters and the keys of its body and its answers."""
    document = api.openapi()

    def keys(part):
        schema = part.get("content", {}).get("application/json", {}).get("schema", {})
        name = schema.get("items", schema).get("$ref", "").rpartition("/")[2]
        return document["components"]["schemas"].get(name, {}).get("properties", {})

    return {
        f"{method.upper()} {path}": [
            *(f"{each['in']}.{each['name']}" for each in route.get("parameters", [])),
            *(f"body.{key}" for key in keys(route.get("requestBody", {}))),
            *(
                f"{code}.{key}"
                for code, answer in route["responses"].items()
                for key in keys(answer)
            ),
        ]
        for path, methods in document["paths"].items()
        for method, route in methods.items()
    }


def variables(config):
    prefix = config.model_config["env_prefix"]
    return {prefix + name.upper(): str(each.default) for name, each in config.model_fields.items()}
