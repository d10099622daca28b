"""The policies to compare, from what the user gave: specs, classes, columns or objects."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from bandits import CompiledPolicy, InputError, Limits, Policy, create, load
from bandits.policies.fixed import Fixed
from bandits.spec import Settings, parse, split
from replay.adapters.base import Adapter
from replay.adapters.column import ChanceAdapter, ColumnAdapter
from replay.adapters.compiled import CompiledAdapter
from replay.adapters.python import OWN_CLASS, PythonAdapter, find_class, instantiate

DEFAULTS = ("random", "egreedy", "ucb", "linucb", "auto")
MAX_POLICIES = 256
COLUMN = "column"
SAVED = "model"

_Given: TypeAlias = str | Settings | Policy
Policies: TypeAlias = _Given | Iterable[_Given] | Mapping[str, _Given] | None


@dataclass(frozen=True)
class Candidate:
    """A policy's name and the means to start it. It can be sent to another machine."""

    name: str
    asked_for: bool = True  # if not, it is left out where it does not suit the log

    def start(self, seed: int, memory_mb: int) -> Adapter:
        raise NotImplementedError

    def for_reruns(self) -> "Candidate":
        """A candidate that can be started again and again, each time as this one is now."""
        return self


@dataclass(frozen=True, kw_only=True)
class BuiltIn(Candidate):
    settings: Settings

    def start(self, seed: int, memory_mb: int) -> Adapter:
        return CompiledAdapter(create(self.settings, seed=seed, limits=Limits(memory_mb=memory_mb)))


@dataclass(frozen=True, kw_only=True)
class FromColumn(Candidate):
    column: str
    of_chances: bool = False

    def start(self, seed: int, memory_mb: int) -> Adapter:
        return (ChanceAdapter if self.of_chances else ColumnAdapter)(self.column)


@dataclass(frozen=True, kw_only=True)
class Saved(Candidate):
    """A model file, which learns no more."""

    data: bytes = field(repr=False)

    def start(self, seed: int, memory_mb: int) -> Adapter:
        return CompiledAdapter(load(self.data), frozen=True)


@dataclass(frozen=True, kw_only=True)
class OwnClass(Candidate):
    spec: str

    def start(self, seed: int, memory_mb: int) -> Adapter:
        return _adapter_for(instantiate(self.spec, seed), self.name)


@dataclass(frozen=True, kw_only=True)
class OwnObject(Candidate):
    policy: Any
    as_copy: bool = False

    def start(self, seed: int, memory_mb: int) -> Adapter:
        return _adapter_for(self._copy() if self.as_copy else self.policy, self.name)

    def for_reruns(self) -> Candidate:
        return replace(self, policy=self._copy(), as_copy=True)

    def _copy(self) -> Any:
        try:
            return copy.deepcopy(self.policy)
        except Exception as error:
            raise InputError(
                f"{self.name}: this run needs copies of the policy, and copying it "
                f"failed ({error}). Name its class instead, as {OWN_CLASS}module.Class."
            ) from error


def candidates_for(policies: Policies) -> list[Candidate]:
    """From one policy, several, or a mapping from names to them. None gives the standard set."""
    if policies is None:
        return [replace(from_spec(spec), asked_for=False) for spec in DEFAULTS]
    if isinstance(policies, Mapping):
        named = [(str(name), policy) for name, policy in policies.items()]
    elif isinstance(policies, (str, Settings)) or not isinstance(policies, Iterable):
        named = [("", policies)]
    else:
        named = [("", policy) for policy in policies]
    if not 0 < len(named) <= MAX_POLICIES:
        raise InputError(
            f"policies: expected 1 to {MAX_POLICIES}, found {len(named):,}. "
            "Give none for the standard set, or use a sweep for more."
        )
    found: list[Candidate] = []
    for name, policy in named:
        found.append(_candidate(policy, name, found))
    return found


def one_for_each(arms: Iterable[str]) -> list[Candidate]:
    return [BuiltIn(f"fixed:arm={arm}", settings=Fixed(arm=arm)) for arm in arms]


def from_spec(spec: str) -> Candidate:
    text = spec.strip()
    if text.startswith(OWN_CLASS):
        find_class(text)
        return OwnClass(spec, spec=text)
    if text.partition(":")[0] == COLUMN:
        keys = split(text)[1]
        if list(keys) not in (["name"], ["probability"]) or not all(keys.values()):
            raise InputError(
                f'"{spec}": name the column of choices, as in column:name=candidate, or of '
                "probabilities, as in column:probability=chance."
            )
        [column] = keys.values()
        return FromColumn(spec, column=column, of_chances="probability" in keys)
    if is_saved(text):
        keys = split(text)[1]
        if list(keys) != ["path"]:
            raise InputError(f'"{spec}": name the model file, as in model:path=shop.model.')
        return Saved(spec, data=load(keys["path"]).to_bytes())
    try:
        return BuiltIn(spec, settings=parse(text))
    except InputError as error:
        if "|" in text:
            raise InputError(f"{error} To try several values, use a sweep.") from None
        raise


def is_saved(spec: str) -> bool:
    return spec.partition(":")[0].strip() == SAVED


def _candidate(policy: Any, name: str, others: list[Candidate]) -> Candidate:
    if isinstance(policy, (str, Settings)):
        spec = policy if isinstance(policy, str) else policy.spec
        return replace(from_spec(spec), name=name or spec)
    if any(isinstance(other, OwnObject) and other.policy is policy for other in others):
        raise InputError("policies: the same object is given twice. Give each its own.")
    settings = getattr(policy, "settings", None)
    name = name or (settings.spec if isinstance(settings, Settings) else type(policy).__name__)
    if any(other.name == name for other in others):
        name = f"{name} #{len(others) + 1}"
    _adapter_for(policy, name)
    return OwnObject(name, policy=policy)


def _adapter_for(policy: Any, name: str) -> Adapter:
    return (
        CompiledAdapter(policy) if type(policy) is CompiledPolicy else PythonAdapter(policy, name)
    )
