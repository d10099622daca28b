"""Specs such as "linucb:kappa=0.5", turned into validated settings."""

import difflib
import pkgutil
import re
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import ValidationError

from bandits.errors import InputError
from bandits.policies.settings import Settings
from bandits.policies.trained import NOT_FROM_A_SPEC, Trained

__all__ = ["KINDS", "Settings", "parse", "split", "validate"]

_LISTED = [
    "random:Random",
    "fixed:Fixed",
    "egreedy:EpsilonGreedy",
    "ucb:Ucb",
    "linucb:LinUcb",
    "flinucb_sa:FLinUcbSa",
    "thompson:Thompson",
    "auto:Auto",
    "squarecb:SquareCb",
]
KINDS: dict[str, type[Settings]] = {
    settings.model_fields["kind"].default: settings
    for settings in (pkgutil.resolve_name(f"bandits.policies.{place}") for place in _LISTED)
}
# A model file or the store may hold one more, which no spec makes.
_STORED_KINDS: dict[str, type[Settings]] = {**KINDS, "trained": Trained}


def split(spec: str) -> tuple[str, dict[str, str]]:
    """A spec's kind and its values, still as text.

    >>> split("linucb: kappa=0.5, ridge=30")
    ('linucb', {'kappa': '0.5', 'ridge': '30'})
    >>> split("fixed:arm=Rome, Italy")
    ('fixed', {'arm': 'Rome, Italy'})
    """
    kind, _, rest = spec.partition(":")
    values: dict[str, str] = {}
    # Only a comma before the next `key=` splits, since an arm's id may hold one.
    for pair in re.split(r",(?=\s*[\w-]+\s*=)", rest) if rest.strip() else []:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not equals or not value:
            raise InputError(f'Policy "{spec}": expected key=value, found "{pair}".')
        if key in values or key == "kind":
            raise InputError(f'Policy "{spec}": "{key}" is given twice. Keep one.')
        values[key] = value
    return kind.strip(), values


def parse(spec: str) -> Settings:
    """
    >>> parse("linucb:kappa=0.50,ridge=1").spec
    'linucb:kappa=0.5'
    """
    kind = spec.partition(":")[0].strip()
    if kind == "trained":
        raise InputError(f'Policy "{spec}": {NOT_FROM_A_SPEC}')
    values = split(spec)[1] if kind in KINDS else {}
    try:
        return validate({"kind": kind, **values})
    except InputError as error:
        raise InputError(f'Policy "{spec}": {error}') from None


def validate(values: Mapping[str, Any]) -> Settings:
    """The settings that a mapping with a `kind` describes."""
    kind = values.get("kind")
    if not isinstance(kind, str) or kind not in _STORED_KINDS:
        raise InputError(f'unknown kind "{kind}". {_suggest(str(kind), KINDS, "kinds")}')
    keys = [key for key in _STORED_KINDS[kind].model_fields if key != "kind"]
    for key in values:
        if key != "kind" and key not in keys:
            advice = _suggest(key, keys, "keys") if keys else "It takes none."
            raise InputError(f'{kind} has no key "{key}". {advice}')
    try:
        return _STORED_KINDS[kind].model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
        key = str(fault["loc"][0])
        if fault["type"] == "missing":
            raise InputError(f"{key} is required, as in {kind}:{key}=VALUE.") from None
        raise InputError(f'{key}: {fault["msg"]}, found "{str(fault["input"])[:60]}".') from None


def _suggest(word: str, valid: Iterable[str], noun: str) -> str:
    options = list(valid)
    nearest = difflib.get_close_matches(word.lower(), options, n=1, cutoff=0.0)[0]
    return f'Did you mean "{nearest}"? The {noun} are {", ".join(options)}.'
