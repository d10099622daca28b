"""The traffic MDP against the paper's table and brute force, and on a real SUMO."""

import itertools
import sys

import numpy as np
import pytest

from bandits.errors import InputError
from batchrl.traffic import control, mdp, roads

GRID = roads.Grid(2, 2)


@pytest.fixture(scope="module")
def network():
    pytest.importorskip("sumo")
    with roads.build(GRID) as built:
        yield built


@pytest.mark.parametrize(
    ("queue", "seconds", "red", "green"),
    [
        (5, 129, 0.01, 0.06),
        (0, 130, 0.02, 0.05),
        (6, 0, 0.03, 0.04),
        (13, 130, 0.04, 0.03),
        (14, 129, 0.05, 0.02),
        (99, 999, 0.06, 0.01),
    ],
)
def test_features_follow_the_papers_table(queue, seconds, red, green):
    levels = mdp.grade(np.full((1, 2, 4), queue), np.full((1, 2, 4), seconds))
    found = mdp.features(levels[None], np.array([[roads.NORTH_SOUTH]], np.int8))
    np.testing.assert_allclose(found, [[red] * 4 + [green] * 4])


def test_cost_favours_the_main_roads():
    queues, seconds = np.zeros((2, 1, 2, 4), int)
    queues[0, roads.EAST_WEST, 0], seconds[0, roads.NORTH_SOUTH, 3] = 10, 30
    assert mdp.cost(queues, seconds) == pytest.approx(0.5 * 0.6 * 10 + 0.5 * 0.4 * 30)


def test_greedy_is_the_cheapest_of_all_joint_actions():
    random = np.random.default_rng(0)
    joint = np.array(list(itertools.product([0, 1], repeat=4)), np.int8)
    for levels in random.integers(6, size=(30, 1, 32), dtype=np.int8):
        theta = random.normal(size=32)
        best = joint[np.argmin(mdp.features(levels.repeat(16, axis=0), joint) @ theta)]
        assert mdp.greedy(theta, levels, joint[:1]).tolist() == [best.tolist()]
    assert (mdp.greedy(np.ones(32), np.zeros((16, 32), np.int8), joint) == joint).all()


@pytest.mark.parametrize("size", [(7, 9, 504), (28, 18, 4032)])
def test_the_grids_have_the_papers_lanes(network, size):
    with roads.build(roads.Grid(*size[:2])) as built, built.simulate(10, 0) as running:
        running.step(running.green)
        assert running.queues.size == size[2]


@pytest.mark.parametrize("axis", [roads.EAST_WEST, roads.NORTH_SOUTH])
def test_queues_grow_on_red(network, axis):
    with network.simulate(300, 0) as running:
        for _ in range(30):
            running.step(np.full(4, axis, np.int8))
        assert (running.red_seconds[:, axis] == 0).all()
        assert (running.red_seconds[:, 1 - axis] == 300).all()
        assert running.queues[:, 1 - axis].sum() > 60
        arrived = running.arrived
    assert 0 < arrived < control.arrivals(network, control.FixedTiming(20), 300, 0)[-1] / 2


@pytest.mark.parametrize("mesoscopic", [False, True])
def test_through_traffic_passes_on_green_and_queues_on_red(network, mesoscopic):
    """Four roads lead in from east and west, so 4 × 0.2 × 300 = 240 vehicles are expected."""
    with roads.build(GRID, roads.Demand(0.2, 0.0, through=1.0), mesoscopic) as built:
        for axis, least, most in [(roads.EAST_WEST, 160, 260), (roads.NORTH_SOUTH, 0, 0)]:
            with built.simulate(300, 0) as running:
                for _ in range(30):
                    running.step(np.full(4, axis, np.int8))
                assert least <= running.arrived <= most
                assert running.queues[:, roads.NORTH_SOUTH].sum() == 0
                assert (running.queues.sum() > 100) == (axis == roads.NORTH_SOUTH)


def test_exploring_is_a_seeded_path(network):
    samples = control.explore(network, 40, 0)
    assert (samples.levels[1:] == samples.next_levels[:-1]).all()
    assert 0.35 < samples.actions.mean() < 0.65
    assert samples.costs.tolist() == control.explore(network, 40, 0).costs.tolist()
    assert samples.costs.tolist() != control.explore(network, 40, 1).costs.tolist()


def test_without_sumo_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "libsumo", None)
    with pytest.raises(InputError, match=r"pip install '\.\[traffic\]'"):
        roads.require_sumo()
