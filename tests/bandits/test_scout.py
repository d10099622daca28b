"""A scout may only save time: no choice depends on when it runs, or on whether it does."""

import threading

import numpy as np
import pytest

from bandits import Limits, create
from bandits.engine.loops import offer_starts
from bandits.engine.reports import MOST_ITEMS
from bandits.engine.scout import Scout
from bandits.jit import kernel
from tests.bandits.binary_logs import binary_log

SPECS = ["linucb", "linucb:kappa=0", "linucb:half_life=300", "thompson"]


@kernel
def look_up(screen, model, batch):
    screen.look_up(model, batch)


def assert_same_replay(policy, plain, batch, first):
    """`plain` is given predictions, and so scores every arm in 64 bits."""
    got = policy.replay(batch, first)
    wanted = plain.replay(batch, first, predictions=np.zeros(offer_starts(batch)[-1]))
    assert np.array_equal(got.chance, wanted.chance)
    assert np.array_equal(got.matched, wanted.matched)


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("limits", [Limits(), Limits(arms=19, features=45, forget=True)])
def test_reports_that_lessons_have_outdated_are_not_trusted(spec, limits, monkeypatch):
    """Every report is filed before the loop starts, which is as stale as they can get."""
    policy, plain = create(spec, 1, limits), create(spec, 1, limits)
    follow, wins, losses = Scout.follow, [], []

    def follow_early(scout, model, screen, batch, run):
        reports = follow(scout, model, screen, batch, run)
        if len(reports.by_step):
            look_up(screen, model, batch)
            for step in range(0, len(run.order), 200):
                reports.progress[:2] = step, policy.lessons
                scout.work()
            items = (reports.by_step & MOST_ITEMS) - 1
            wins.append(np.sum(items == batch.shown))
            losses.append(np.sum((items >= 0) & (items != batch.shown)))
        return reports

    monkeypatch.setattr(Scout, "follow", follow_early)
    random = np.random.default_rng(0)
    for number in range(40):
        odd_values = (0.0, 0.5) if number % 5 == 0 else ()
        batch = binary_log(random, number // 8, 30 + number // 2, odd_values, arms=18, events=400)
        assert_same_replay(policy, plain, batch, 400 * number)
    assert policy.to_bytes() == plain.to_bytes()
    assert sum(wins) > 50 and sum(losses) > 2000, "the scout took no part"


@pytest.mark.parametrize("spec", SPECS)
def test_a_scout_on_another_thread_changes_nothing(spec):
    policy, plain, ended = create(spec, 1), create(spec, 1), threading.Event()

    def assist():
        while not ended.wait(0.0001):
            policy.assist()

    thread, random = threading.Thread(target=assist), np.random.default_rng(1)
    thread.start()
    try:
        for number in range(8):
            batch = binary_log(random, number, 60 + 5 * number, (), arms=20, events=10_000)
            assert_same_replay(policy, plain, batch, 10_000 * number)
    finally:
        ended.set()
        thread.join()
    assert policy.to_bytes() == plain.to_bytes()
    assert not policy.assist()
