"""A program written against the release finds each name, keyword, flag, route and variable."""

import importlib
import pkgutil
import re
import sys
from itertools import takewhile
from types import SimpleNamespace

import pytest

from armchair.cli import build
from armchair.config import Config
from armchair.server.application import create_app
from tests.released import surface
from tests.released.cases import DATA, recorded

LIBRARY = recorded("library")


class First:
    """Stands for the reader's own class, which the manual imports from `mine`."""

    def choose(self, context, arms):
        return arms[0]

    def learn(self, context, arm, reward):
        pass


def positional(parameters):
    return [each.partition("=")[0] for each in takewhile(lambda p: p[0] != "*", parameters)]


def check_calls_still_fit(then, now):
    assert positional(now)[: len(positional(then))] == positional(then)
    # A parameter may gain a default, but not lose or change one.
    named = {each.partition("=")[0] for each in now}
    lost = [each for each in then if each not in now and each not in named and each != "*"]
    assert lost == [] or "**" in now
    assert [each for each in lost if each.partition("=")[0] in named] == []
    assert [each for each in now if re.fullmatch(r"\w+", each) and each not in then] == []


@pytest.mark.parametrize("name", LIBRARY)
def test_a_name_takes_the_calls_that_it_took(name):
    thing, (module, _, attribute) = pkgutil.resolve_name(name), name.partition(":")
    assert attribute in getattr(importlib.import_module(module), "__all__", [attribute])
    if hasattr(thing, "model_rebuild"):
        thing.model_rebuild()  # Until a model is first used, it shows its parent's signature.
    for member, then in LIBRARY[name].items():
        if member and module == "bandits.models":
            continue  # A model's methods are parts of the compiled loops, which alone call them.
        if name == "replay.logs:Log" and not member:
            continue  # Only `open_log` makes one: its arguments were never public.
        assert not member or member in surface.members(thing)
        if then is not None:
            check_calls_still_fit(then, surface.parameters(getattr(thing, member, thing)))


def test_each_command_has_its_flags():
    then, now = recorded("commands"), surface.commands(build())
    assert {flag: now.get(flag) for flag in then} == then


def test_each_route_has_its_keys(tmp_path):
    now = surface.routes(create_app(Config(state=tmp_path)).app)
    for route, keys in recorded("routes").items():
        assert set(keys) <= set(now[route]), route


def test_each_variable_has_its_default():
    assert recorded("variables").items() <= surface.variables(Config).items()


@pytest.mark.parametrize("page", recorded("manual"))
def test_the_python_in_the_released_manual_runs(page, tmp_path, monkeypatch):
    (tmp_path / "data").symlink_to(DATA)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "mine", SimpleNamespace(Greedy=First))
    exec(recorded("manual")[page], {"__name__": "manual"})
