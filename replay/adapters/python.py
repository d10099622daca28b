"""A user's own policy, called event by event: an object, or a class as py:module.Class:k=v."""

import importlib
import inspect
import json
import os
import sys
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from bandits.arrays import Flags, Offsets, Vector
from bandits.batch import Replayed, Sparse
from bandits.engine.slates import Ranked
from bandits.errors import InputError
from bandits.features import CONSTANT, Arm
from bandits.spec import split
from replay.adapters.base import Adapter
from replay.events import Events
from replay.slices import predictions_for

OWN_CLASS = "py:"


class PythonAdapter(Adapter):
    learns = True

    def __init__(self, policy: Any, name: str) -> None:
        methods = [getattr(policy, method, None) for method in ("choose", "learn")]
        if isinstance(policy, type) or not all(map(callable, methods)):
            raise InputError(
                f"{name}: expected a spec, or an object (not a class) with the methods "
                "choose(context, arms) and learn(context, arm, reward)."
            )
        self.policy = policy

    def replay(
        self,
        events: Events,
        first_event: int,
        order: Offsets | None = None,
        teachable: Flags | None = None,
        predictions: Vector | None = None,
    ) -> Replayed:
        steps = np.arange(len(events)) if order is None else order
        chosen = np.empty(len(steps), np.int32)
        offers = _Offers(events)
        for step, event in enumerate(steps.tolist()):
            arms, items = offers.of(events.pools[event])
            context = {CONSTANT: 1.0, **_named(events.contexts, event, events.feature_names)}
            with own_code(f"at event {first_event + step}"):
                # Copies, in case the policy changes what it is given.
                choice = self.policy.choose(dict(context), list(arms))
                item = items.get(_id_of(choice))
                if item == events.shown[event] and (teachable is None or teachable[step]):
                    self.policy.learn(context, offers.arm(item), float(events.rewards[event]))
            if item is None:
                raise InputError(
                    f"at event {first_event + step}, choose returned {choice!r:.60}, which is not "
                    "on offer. Return one of the arms that it is given."
                )
            chosen[step] = item
        matched = chosen == events.shown[steps]
        if predictions is None:
            return Replayed(matched.astype(np.float64), matched, np.empty(0))
        expected = predictions_for(events, predictions, chosen)
        return Replayed(matched.astype(np.float64), matched, expected)

    def replay_rankings(self, events: Events, first_event: int, teachable: Flags) -> Ranked:
        """The policy fills the places from the top, each with its choice of the arms left."""
        places, offers = events.places, _Offers(events)
        assert places is not None
        drawn = np.full(len(places), -1, np.int32)
        for event in range(len(events)):
            context = {CONSTANT: 1.0, **_named(events.contexts, event, events.feature_names)}
            rows, when = range(*places.starts[event : event + 2]), f"at event {first_event + event}"
            taken: list[int] = []
            for row in rows:
                offer = offers.of(places.pools[row])
                while len(taken) <= places.positions[row]:
                    taken.append(self._best_left(context, *offer, taken, when))
                drawn[row] = taken[-1]
            for row in rows:
                if drawn[row] == places.shown[row] and teachable[row]:
                    with own_code(when):
                        reward = float(places.lessons[row])
                        self.policy.learn(dict(context), offers.arm(int(drawn[row])), reward)
        matched = (drawn == places.shown).astype(np.float64)
        return Ranked(matched, places.running(matched), drawn)

    def _best_left(
        self, context: Any, arms: list[Arm], items: dict[str, int], taken: list[int], when: str
    ) -> int:
        if not (left := [arm for arm in arms if items[arm] not in taken]):
            return -1
        with own_code(when):
            choice = self.policy.choose(dict(context), left)
        if (item := items.get(_id_of(choice))) is None or item in taken:
            raise InputError(
                f"{when}, choose returned {choice!r:.60}, which is not on offer at this place. "
                "Return one of the arms that it is given."
            )
        return item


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
    with suppress(ValueError):
        if "seed" in inspect.signature(policy_class).parameters:
            arguments.setdefault("seed", seed)
    with own_code("while starting"):
        return policy_class(**arguments)


def _value(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text


@contextmanager
def own_code(when: str) -> Iterator[None]:
    """Turn a fault in the user's code into a message that says where it is."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        ours = frame.filename == __file__ or frame.filename.startswith("<frozen")
        place = "" if ours else f" in {frame.filename}, line {frame.lineno}"
        raise InputError(f"{when}, {type(error).__name__}{place}: {error}") from error


class _Offers:
    """The pools of some events as `Arm`s, each built once."""

    def __init__(self, events: Events) -> None:
        self._events = events
        self._arms: dict[int, Arm] = {}
        self._pools: dict[int, tuple[list[Arm], dict[str, int]]] = {}

    def arm(self, item: Any) -> Arm:
        if item not in self._arms:
            features = _named(self._events.item_features, item, self._events.feature_names)
            self._arms[item] = Arm(self._events.item_ids[item], features)
        return self._arms[item]

    def of(self, pool: int) -> tuple[list[Arm], dict[str, int]]:
        if pool not in self._pools:
            start, stop = self._events.pool_starts[pool : pool + 2]
            items = self._events.pool_items[start:stop].tolist()
            arms = [self.arm(item) for item in items]
            self._pools[pool] = arms, dict(zip(arms, items, strict=True))
        return self._pools[pool]


def _named(rows: Sparse, row: int, names: Sequence[str]) -> dict[str, float]:
    """In order of name and without zeros, so that no format gives a policy a different dict."""
    part = slice(rows.starts[row], rows.starts[row + 1])
    pairs = zip(rows.features[part].tolist(), rows.values[part].tolist(), strict=True)
    return dict(sorted([(names[feature], value) for feature, value in pairs if value]))


def _id_of(choice: Any) -> str:
    # A number is refused: it is more likely a place in the list than an id.
    if isinstance(choice, Mapping):
        return str(choice.get("id"))
    return choice if isinstance(choice, str) else "\0"
