from dataclasses import replace

import numpy as np
import pytest

from replay import evaluate
from replay.learn.fitted import Fitted
from tests.replay.helpers import in_blocks, simulated

TELLING = [[0.95, 0.05, 0.9], [0.05, 0.9, 0.1]]
LOGGING = [[0.7, 0.2, 0.1], [0.1, 0.15, 0.75]]


def width(bounds):
    return bounds[1] - bounds[0]


def test_dr_and_dm_follow_their_formulas():
    events = simulated(4000, TELLING, LOGGING)
    predictions = Fitted([events], propensities=False).predictions(events, 0).reshape(-1, 3)
    shown = predictions[np.arange(4000), events.shown]
    column = replace(events, choices={"last": np.full(4000, 2, np.int32)})
    result = evaluate(in_blocks(column, 333), ["random", "column:name=last"], estimator="dr")
    for row, chances in zip(result.results, np.array([[1 / 3] * 3, [0, 0, 1]]), strict=True):
        direct, weights = predictions @ chances, chances[events.shown] / events.propensities
        weights /= weights.mean()
        snips, modelled = np.mean(weights * events.rewards), np.mean(weights * shown)
        errors = weights * (events.rewards - snips)
        control = weights * (shown - modelled) - (direct - direct.mean())
        best = errors @ control / (control @ control)
        error = np.std(errors - best * control) / np.sqrt(4000)
        assert row.ctr == pytest.approx(snips - best * (modelled - direct.mean()), abs=error / 10)
        assert width(row.ci95) == pytest.approx(2 * 1.96 * error, rel=0.12)
        assert width(row.ci95) < 0.75 * width(row.estimates["snips"]["ci95"])
        assert row.estimates["dm"]["value"] == pytest.approx(direct.mean())
        assert row.estimates["dm"]["ci95"][0] <= row.ci95[0]


@pytest.mark.parametrize("spoil", [lambda good: 1 - good, lambda good: 100 * np.sin(1e6 * good)])
def test_a_bad_model_leaves_snips(monkeypatch, spoil):
    real = Fitted.predictions
    monkeypatch.setattr(Fitted, "predictions", lambda *given: spoil(real(*given)))
    [row] = evaluate(simulated(2000, TELLING, LOGGING), "fixed:arm=0", estimator="dr").results
    snips = row.estimates["snips"]
    assert row.ctr == pytest.approx(snips["value"], abs=width(snips["ci95"]) / 4)
    assert width(row.ci95) <= 1.001 * width(snips["ci95"])


def test_a_log_sorted_by_reward_does_not_give_its_rewards_away():
    events = simulated(3000, [[0.1, 0.4]])
    order = np.argsort(events.rewards, kind="stable")
    events = replace(events, shown=events.shown[order], rewards=events.rewards[order])
    for options in {"estimator": "dr"}, {"fit_propensity": True}:
        [row] = evaluate(events, "fixed:arm=1", **options).results
        assert row.ctr == pytest.approx(0.4, abs=0.03)


@pytest.mark.parametrize("count", [1, 2, 30])
def test_a_tiny_log_has_an_interval(count):
    events = simulated(count, [[0.5, 0.5]])
    [row] = evaluate(events, f"fixed:arm={events.shown[0]}", fit_propensity=True).results
    assert row.ci95[0] <= row.ctr <= row.ci95[1]
    assert width(row.ci95) > 0.3
