"""The shared model past its reservoir, against exact ridge regression on the same lessons."""

import gzip
import io
import json

import numpy as np
import pytest

from bandits import InputError, Limits, create, load
from benchmarks.sa_quality import catalogue, true_ctrs
from tests.bandits.reference import random_arms, random_context, scores_of, teach
from tests.bandits.stored_models import FOLDER
from tests.bandits.test_modelfile import rewritten


def distances(lessons, settings, arms, context, limits=None):
    """From the exact means: how far the policy's are, and those of exact ridge on 100 lessons."""
    random, shared = np.random.default_rng(0), f"model=shared,kappa=0,{settings}"
    sampled = create(f"flinucb-sa:{shared},reservoir=100", limits=limits)
    exact, short = create(f"linucb:{shared}"), create(f"linucb:{shared}")
    teach(random, [sampled, exact], arms, lessons - 100, context)
    teach(random, [sampled, exact, short], arms, 100, context)
    contexts = [context(random) for _ in range(40)]
    means = [np.array([scores_of(p, x, arms) for x in contexts]) for p in (exact, sampled, short)]
    return [np.sqrt(np.mean((other - means[0]) ** 2)) for other in means[1:]]


ARMS = random_arms(np.random.default_rng(1))


@pytest.mark.parametrize("settings", ["ridge=1", "ridge=300", "half_life=1500"])
def test_lessons_that_left_the_reservoir_still_count(settings):
    ours, a_reservoirs_worth = distances(3000, settings, ARMS, random_context)
    assert ours < a_reservoirs_worth / 4


def test_features_that_the_reservoir_lacks_do_not_run_away():
    def rare(random):
        return {"f0": random.normal(), f"tag{random.integers(150)}": 1.0}

    ours, a_reservoirs_worth = distances(3000, "ridge=1", ARMS, rare)
    assert ours < 0.8 * a_reservoirs_worth


def test_a_budget_that_shortens_the_reservoir_does_no_harm():
    ours, a_reservoirs_worth = distances(
        3000, "ridge=1", ARMS, random_context, Limits(memory_mb=0.03)
    )
    assert ours < a_reservoirs_worth / 2


def test_it_clicks_like_linucb_on_twenty_times_its_reservoir():
    settings = "model=shared,kappa=0.3,ridge=10"
    specs = [f"linucb:{settings}", f"flinucb-sa:{settings},reservoir=400"]
    chance, exact, sampled = sum(true_ctrs(catalogue(80_000, seed), specs) for seed in range(3))
    assert exact > 1.15 * chance and sampled > 0.97 * exact


def test_a_file_of_version_1_scores_as_it_did_and_carries_on():
    """The release taught it 2,000 lessons with `teach`, and kept 50. Its scores are beside it."""
    stored = gzip.decompress((FOLDER / "shared-sa-1.model.gz").read_bytes())
    expected = json.loads((FOLDER / "shared-sa-1.json").read_text())
    policy, arms = load(stored), expected["arms"]
    assert policy.scores({"f0": 1}, arms) == pytest.approx(expected["scores"], rel=1e-9)
    old, new = (np.load(io.BytesIO(data)) for data in (stored, policy.to_bytes()))
    for path in set(old.files) - {"policy.json"}:
        assert np.array_equal(old[path], new[path.replace("solver/", "solver/sampled/")])

    random, truth = np.random.default_rng(0), [0.3 + 0.5 * arm["features"]["p"] for arm in arms]
    before = np.abs(scores_of(policy, {"f0": 1}, arms) - truth).max()
    teach(random, [policy], arms, 3000)
    assert np.abs(scores_of(policy, {"f0": 1}, arms) - truth).max() < before / 2
    again = load(policy.to_bytes())
    teach(random, [policy, again], arms, 30)
    assert policy.to_bytes() == again.to_bytes()


def test_a_file_that_condensed_more_than_it_learned_is_refused():
    policy, buffer = create("flinucb-sa:model=shared"), io.BytesIO()
    policy.learn({}, ARMS[0], 1)
    np.save(buffer, np.ones(1))
    with pytest.raises(InputError, match="damaged"):
        load(rewritten(policy.to_bytes(), "solver/gone.npy", lambda _: buffer.getvalue()))
