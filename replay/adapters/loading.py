"""Users' classes by name: py:module.Class, or py:module.Class:key=value."""

import contextlib
import importlib
import inspect
import json
import os
import sys
from typing import Any

from bandits.errors import InputError
from bandits.spec import split
from replay.adapters.python import own_code
from replay.candidates import OWN_CLASS


def find_class(spec: str) -> Any:
    module_name, _, name = spec.removeprefix(OWN_CLASS).partition(":")[0].strip().rpartition(".")
    if not all(part.isidentifier() for part in [*module_name.split("."), name]):
        raise InputError(f'"{spec}": name a module and a class, as in py:my_module.MyPolicy.')
    # As `python -m` does, but last, so that no file here can stand in for a library.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    importlib.invalidate_caches()
    with own_code(f'"{spec}": while importing {module_name} from this folder or the Python path'):
        module = importlib.import_module(module_name)
    if not callable(found := getattr(module, name, None)):
        where = getattr(module, "__file__", None) or module_name
        raise InputError(f'"{spec}": {where} has no class {name}.')
    return found


def instantiate(spec: str, seed: int) -> Any:
    """Keys become keyword arguments. A class that takes `seed` is given the run's."""
    policy_class = find_class(spec)
    keys = split(spec.removeprefix(OWN_CLASS))[1]
    arguments = {key: _value(text) for key, text in keys.items()}
    with contextlib.suppress(ValueError):
        if "seed" in inspect.signature(policy_class).parameters:
            arguments.setdefault("seed", seed)
    with own_code("while starting"):
        return policy_class(**arguments)


def _value(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text
