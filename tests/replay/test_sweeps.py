import tempfile
from dataclasses import replace

import numpy as np
import pytest

from bandits import InputError
from replay import evaluate, sweep
from replay.slices import cut
from tests.replay.helpers import events_of, in_blocks, simulated, timeless

CTR = [[0.1, 0.3, 0.2], [0.4, 0.1, 0.2]]
GRID = "linucb:kappa=0.1|1,ridge=1|30"


@pytest.mark.parametrize("logging", [None, [[0.7, 0.2, 0.1], [0.05, 0.15, 0.8]]])
def test_each_point_equals_its_replay(logging):
    events = simulated(6000, CTR, logging)
    swept = sweep(in_blocks(events, 777), GRID, seed=5)
    names = [f"linucb:kappa={kappa},ridge={ridge}" for kappa in (0.1, 1) for ridge in (1, 30)]
    replayed = evaluate(events, names, seed=5)
    assert swept.log == replayed.log
    for point, row in zip(swept.results, replayed.results, strict=True):
        expected = timeless(replace(row, versus_leader=None).to_dict())
        assert {key: point.to_dict()[key] for key in expected} == expected
    assert swept.results[1].settings == {"kappa": "0.1", "ridge": "30"}
    [(name, trained)] = swept.policies.items()
    assert name == swept.choice["policy"]
    assert trained.scores({}, ["012"]) == replayed.policies[name].scores({}, ["012"])


def test_the_choice_is_made_on_the_first_part_and_judged_on_the_rest():
    early, late = simulated(4096, [0.3, 0.2]), simulated(4096, [0.05, 0.6], seed=1)
    result = sweep([early, late], "fixed:arm=0|1")
    assert result.results[1].ctr > result.results[0].ctr
    assert (result.choice["policy"], result.choice["split_event"]) == ("fixed:arm=0", 4096)
    alone = evaluate(late, "fixed:arm=0")
    assert (result.choice["ctr"], result.choice["ci95"]) == (
        alone.results[0].ctr,
        alone.results[0].ci95,
    )
    assert result.choice["log_ctr"] == alone.log["ctr"]
    assert "the log's own policy is better" in result.verdict


def test_several_seeds_are_averaged_for_the_choice():
    events = simulated(4096, CTR)
    [row, _] = sweep(events, "egreedy:epsilon=0.5|0.9", seed=7, seeds=3).results
    whole, first = (
        [evaluate(part, row.policy, seed).results[0].ctr for seed in (7, 8, 9)]
        for part in (events, cut(events, 0, 2048))
    )
    assert row.seeds["ctr"] == whole
    assert row.first_ctr == pytest.approx(np.mean(first))


def test_a_failing_point_does_not_lose_the_others():
    result = sweep(simulated(2000, CTR), "linucb:model=shared|disjoint")
    failed, fine = result.to_dict()["results"]
    assert (failed["ctr"], "arm features" in failed["error"]) == (None, True)
    assert result.choice["policy"] == fine["policy"]
    assert "linucb:model=shared" in result.warnings[-1]


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (None, "grid is empty"),
        ("", "Expected a grid"),
        ("linucb:kappa=", "expected key=value"),
        ("linucb:kappa=1||2", "empty value"),
        ("linucb:kappa=1|-1", "kappa"),
        ("linucb:" + ",".join(f"k{key}=0|1|2|3" for key in range(30)), "the limit is 2,000"),
    ],
)
def test_a_bad_grid_is_refused_before_the_log_is_opened(grid, message):
    with pytest.raises(InputError, match=message):
        sweep("no-such-file", grid)


def test_a_log_too_short_to_split():
    result = sweep(events_of([0, 1], [1, 0], 2), "fixed:arm=0|1")
    assert (result.to_dict()["choice"], result.results[0].ctr) == (None, 1)


def test_the_copy_of_the_log_is_removed_even_on_failure(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(InputError, match="Every point failed"):
        sweep(simulated(200, CTR), "linucb:model=shared|hybrid")
    assert list(tmp_path.iterdir()) == []
