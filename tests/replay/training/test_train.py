import json

import numpy as np
import polars as pl
import pytest

from armchair import InputError, evaluate, explain, load, train
from replay import Request
from replay.report.training import render
from tests.replay.training.helpers import ARMS, CONTEXT, flat, logged, planted, true_value, visitors

BEST = planted(visitors(2000, 99)).max(axis=1).mean()


def trained(log, **options):
    return train(log, **{"context": CONTEXT, "threads": 1, **options})


def holds(result, value):
    return result.ci95[0] < value < result.ci95[1]


@pytest.fixture(scope="module")
def result():
    return trained(logged(planted))


def test_it_finds_and_prints_a_planted_rule(result):
    assert result.outcome == "gain" and result.versus_log["significant"]
    assert true_value(result.policy, planted) > 0.99 * BEST and holds(result, BEST)
    explanation = explain(result.policy.to_bytes())
    assert [(set(rule.when), rule.arm) for rule in explanation.rules] == [
        ({"age > 40", "device = phone"}, "b"),
        (set(), "a"),
    ]
    assert {each.name for each in explanation.features} == {"age", "device"}
    assert explanation.arms[0].reward == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize("learner", ["linear", "tree", "boosted"])
def test_each_learner_can_be_asked_for(learner):
    forced = trained(logged(planted), learner=learner)
    value = true_value(load(forced.policy.to_bytes()), planted)
    assert forced.model == learner and value > 0.88 * BEST and holds(forced, value)


def test_a_rule_that_no_single_feature_hints_at_is_found():
    def either(users):
        rule = ((users["age"] > 43) ^ (users["device"] == "phone")).to_numpy()
        return np.column_stack([0.2 + 0.4 * rule, 0.6 - 0.4 * rule, 0.2 + 0 * rule])

    assert true_value(trained(logged(either), learner="tree").policy, either) > 0.58


def test_the_tree_finds_a_rule_for_a_small_group_among_rare_clicks():
    def rare(users):
        rule = ((users["age"] > 52) & (users["device"] == "phone")).to_numpy()
        return 0.05 + 0.07 * np.column_stack([~rule, rule, 0 * rule])

    [rule, _] = trained(logged(rare, 20_000), learner="tree").explanation.rules
    assert rule.arm == "b" and "device = phone" in rule.when
    assert rule.share == pytest.approx(17 / 104, abs=0.03)


def test_where_the_context_is_noise_it_ships_the_best_arm():
    found = trained(logged(flat))
    assert found.model == "single_arm" and '"b" to everyone' in found.verdict
    assert true_value(found.policy, flat) == pytest.approx(0.4) and holds(found, 0.4)


def test_the_library_and_a_replay_choose_alike(result, tmp_path):
    result.save(tmp_path / "model")
    policy, log = load(tmp_path / "model"), logged(planted, 500, seed=5)
    log = log.with_columns(
        own=pl.Series([policy.choose(row, ARMS) for row in log[CONTEXT].iter_rows(named=True)])
    )
    specs = [f"model:path={tmp_path / 'model'}", "column:name=own"]
    saved, column = evaluate(log, specs, context=CONTEXT).results
    assert (saved.matched, saved.clicks) == (column.matched, column.clicks)
    with pytest.raises(ValueError, match="library only"):
        Request(policies=specs[:1])


def test_it_explores_with_true_probabilities_and_learns_no_more(result):
    policy, user = load(result.policy.to_bytes()), {"age": 50, "device": "phone"}
    before = policy.scores(user, ARMS)
    policy.learn(user, "c", 1)
    assert policy.scores({**user, "never seen": 3}, ARMS) == before
    decisions = [policy.decide(user, ARMS, explore=0.3) for _ in range(2000)]
    assert decisions[0].probabilities == pytest.approx([0.1, 0.8, 0.1])
    assert np.mean([each.arm == "b" for each in decisions]) == pytest.approx(0.8, abs=0.03)
    assert before["a"] < policy.scores(user, ["new"])["new"] < before["b"]


def confounded(users):
    return np.where(users["age"].to_numpy()[:, None] > 40, [0.8, 0.1, 0.1], [0.1, 0.8, 0.1])


def by_age(users):
    """The old click more, whatever they see. They mostly see a, but b is better."""
    return 0.5 * (users["age"].to_numpy()[:, None] > 40) + np.array([0.1, 0.3, 0.1])


def test_propensities_undo_confounding():
    found = trained(logged(by_age, chances=confounded), context=["noise"], learner="linear")
    assert found.explanation.arms[0].arm == "b" and holds(found, true_value(found.policy, by_age))


@pytest.mark.slow
def test_without_them_the_log_cannot_answer_until_they_are_fitted():
    log = logged(by_age, chances=confounded, seed=1).drop("propensity")
    refused = trained(log, learner="linear")
    assert refused.outcome == "unanswerable" and not refused.versus_log["significant"]
    [failure] = [each["name"] for each in refused.assumptions if each["status"] == "failed"]
    assert trained(log, learner="linear", assume=failure).outcome != "unanswerable"
    fitted = trained(log, learner="linear", fit_propensity=True)
    assert fitted.outcome != "unanswerable" and holds(fitted, true_value(fitted.policy, by_age))


def test_a_model_that_rests_on_a_leak_is_not_trusted():
    last = pl.when(pl.col("reward") == 1).then("arm").otherwise(pl.lit("none"))
    found = trained(logged(flat).with_columns(last=last), context=["last"], learner="linear")
    assert found.outcome == "unanswerable" and '"last"' in found.verdict
    [warning] = load(found.policy.to_bytes()).warnings  # which a service shows
    assert found.verdict in warning


@pytest.mark.parametrize("taste", [0, 2])
def test_among_many_arms_it_personalises_if_tastes_plainly_differ(taste):
    random = np.random.default_rng(0)
    shown, x = random.integers(60, size=3000), random.normal(size=3000)
    clicks = random.random(3000) < 1 / (1 + np.exp(2 - taste * x * (shown % 2 - 0.5)))
    found = trained(pl.DataFrame({"x": x, "arm": shown, "reward": clicks * 1}), context=["x"])
    assert (found.model == "single_arm") == (taste == 0)


def test_weights_undo_thinning():
    log = logged(planted, 6000).filter((pl.col("reward") == 1) | (pl.int_range(pl.len()) % 4 == 0))
    found = trained(log.with_columns(w=4 - 3 * pl.col("reward")), weight="w", learner="tree")
    assert holds(found, true_value(found.policy, planted)) and found.value < 0.65


def test_totals_are_as_good_as_their_events():
    totals = logged(planted, 20_000).group_by("age", "device", "arm", maintain_order=True)
    totals = totals.agg(pl.col("reward").sum(), views=pl.len())
    found = trained(totals, context=["age", "device"], trials="views")
    assert found.log["learned"] == 20_000 and holds(found, BEST)
    assert true_value(found.policy, planted) > 0.99 * BEST and np.ptp(found.ci95) < 0.07


def test_copies_of_a_user_add_no_certainty():
    once = logged(planted, 1000).with_row_index("id")
    one, many = (trained(pl.concat([once] * n), user="id", learner="linear") for n in (1, 8))
    assert many.log["split"] == "user" and np.ptp(many.ci95) > 0.8 * np.ptp(one.ci95)


def test_a_cost_is_lowered_and_shown_as_a_cost():
    log = logged(planted).with_columns(loss=5 - 2 * pl.col("reward")).drop("reward")
    found = trained(log, cost="loss")
    assert found.metric == "mean cost" and holds(found, 5 - 2 * BEST)
    assert found.versus_log["difference"] < 0 and "better than" in found.verdict


def test_arm_features_score_an_arm_that_was_never_shown(tmp_path):
    random, count = np.random.default_rng(0), 4000
    sport, shown, fan = (
        np.arange(20) % 2,
        random.integers(20, size=count),
        random.random(count) < 0.5,
    )
    table = pl.DataFrame({"arm": [f"n{arm}" for arm in range(20)], "sport": sport})
    table.write_csv(tmp_path / "arms.csv")
    clicks = random.random(count) < 0.1 + 0.4 * (sport[shown] == fan)
    log = pl.DataFrame({"fan": fan * 1, "arm": table["arm"][shown], "reward": clicks * 1})
    policy = trained(
        log, context=["fan"], arm_features=tmp_path / "arms.csv", learner="linear"
    ).policy
    new = [{"id": "chess", "features": {"sport": 0}}, {"id": "match", "features": {"sport": 1}}]
    assert policy.scores({"fan": 1}, new) == pytest.approx({"chess": 0.1, "match": 0.5}, abs=0.06)
    assert policy.choose({"fan": 0}, new)["id"] == "chess"
    assert policy.choose({"fan": 1}, ["n0", "n1"]) == "n1"  # by the features that it remembers


def test_the_latest_events_are_learned_unless_the_scored_model_is_asked_for():
    late = pl.int_range(pl.len()) >= 2700
    log = logged(flat).with_columns(
        arm=pl.when(late & (pl.col("arm") == "c")).then(pl.lit("d")).otherwise("arm"),
        reward=pl.when(late & (pl.col("arm") == "c")).then(1).otherwise("reward"),
        pool=pl.when(late).then(["a", "b", "d"]).otherwise(ARMS),
    )
    refitted, scored = (trained(log, pool="pool", no_refit=each) for each in (False, True))
    assert [each.policy.choose({}, ["b", "d"]) for each in (refitted, scored)] == ["d", "b"]
    assert refitted.value == scored.value and refitted.ci95[1] > 0.65 > scored.ci95[1]
    assert "changed the model" in refitted.warnings[-1]


def test_past_the_memory_budget_it_samples_and_says_so():
    found = trained(logged(planted, 8000), memory_mb=1, learner="tree")
    assert found.log["sampled"] < 4000 and "random sample" in found.warnings[-1]


@pytest.mark.parametrize(
    "change",
    [
        lambda log: log.with_columns(reward=0),
        lambda log: log.with_columns(reward=pl.col("reward") * 1e25, noise=pl.col("noise") * 1e25),
        lambda log: log.with_columns(age=7, noise=0, device=pl.lit("<b>")),
        lambda log: log.with_columns(device=pl.int_range(pl.len()).cast(str) + "x"),
        lambda log: log.with_columns(arm=(pl.int_range(pl.len()) * 7 % 250).cast(str)),
        lambda log: log.head(50),
        lambda log: log.sort("arm"),
    ],
)
def test_odd_logs_give_a_model_and_a_report(change):
    found = trained(change(logged(planted, 400).drop("propensity")))
    shown = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert "Who gets which arm" in render(shown, "armchair train")
    assert np.isfinite(list(load(found.policy.to_bytes()).scores({"age": 30}, ARMS).values())).all()


def test_what_cannot_be_trained_is_refused():
    log = logged(flat, 200)
    for bad, options, message in [
        (log.head(20), {}, "at least 50"),
        (log.with_columns(arm=pl.lit("a"), propensity=1), {}, "only one arm"),
        (log, {"learner": "forest"}, "learner"),
        (log, {"bootstrap": 5}, "option of replay"),
        (log, {"user": "device", "context": ["age"]}, "too few users"),
    ]:
        with pytest.raises(InputError, match=message):
            trained(bad, **options)


def test_progress_only_rises():
    seen = []
    trained(logged(planted, 500), progress=seen.append)
    assert seen == sorted(seen) and seen[-1] == 1 and len(set(seen)) > 8
