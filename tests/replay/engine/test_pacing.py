import itertools
from dataclasses import replace

import numpy as np
import pytest

from replay import events as events_module
from replay.engine.pacing import Pacer
from replay.slices import cut
from tests.replay.helpers import simulated


def durations(cost, count=50_000, steps=4):
    """The seconds that each slice takes on a fake clock, where `cost(first event, length)`."""
    now, taken = 0.0, []
    pacer = Pacer(lambda: now)
    for step in range(steps):
        covered = 0
        for start, stop in pacer.slices(count):
            assert covered == start < stop
            taken.append(cost(step * count + start, stop - start))
            now, covered = now + taken[-1], stop
        assert covered == count
    assert pacer.seconds == pytest.approx(now)
    return taken


@pytest.mark.parametrize("fixed", [0.05, 0.11, 0.19, 0.21, 0.5, 5])
@pytest.mark.parametrize("each", [1e-6, 1e-3])
@pytest.mark.parametrize("onset", [0, 70_000])
def test_a_fixed_cost_per_slice_does_not_stall_the_work(fixed, each, onset):
    taken = durations(lambda first, length: fixed * (first >= onset) + each * length)
    assert sum(taken) < 1.5 * 200_000 * each + 40 * fixed


def test_a_noisy_fixed_cost_does_not_either():
    random = np.random.default_rng(0)
    taken = durations(lambda _, length: 0.3 * random.lognormal(0, 0.7) + 1e-3 * length)
    assert sum(taken) < 2.5 * 200


@pytest.mark.parametrize(("each", "longest"), [(1e-4, 0.21), (0.01, 0.21), (1, 4)])
def test_a_slow_policy_can_still_be_stopped_soon(each, longest):
    assert max(durations(lambda _, length: each * length, count=5000)) <= longest


def test_one_long_pause_does_not_lengthen_later_slices():
    for paused in range(20):
        numbers = itertools.count()
        taken = durations(lambda _, n: 30 * (next(numbers) == paused) + 0.01 * n, 500)  # noqa: B023
        assert sorted(taken)[-2] < 0.21


def test_a_fast_policy_takes_each_step_whole():
    assert len(durations(lambda _, length: 1e-6 * length, steps=100)) <= 105


def test_pieces_of_a_batch_do_not_hash_its_names_again(monkeypatch):
    events = simulated(100, [[0.1, 0.2], [0.3, 0.4]])
    afresh = replace(cut(events, 10, 30)).batch
    monkeypatch.setattr(events_module, "key_of", None)
    np.testing.assert_equal(cut(events, 10, 30).batch, afresh)
    assert np.array_equal(afresh.shown, events.shown[10:30])
