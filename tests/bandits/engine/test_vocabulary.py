import numpy as np

from bandits import Limits, create, load
from bandits.engine.vocabulary import MOST_NAMES
from replay import evaluate
from replay.simulate import World


def test_a_file_keeps_names_and_totals():
    policy = create("linucb")
    for age, arm, reward in [(2.0, "a", 1), (4.0, "b", 0), (0.0, "a", 0.5)]:
        policy.learn({"age": age, "device": "phone"}, arm, reward)
    kept = load(policy.to_bytes()).vocabulary
    assert list(kept.arms.items()) == [("b", (1, 0)), ("a", (2, 1.5))]
    assert kept.features == {"age": (2, 6, 20, 2, 4), "device=phone": (3, 3, 3, 1, 1)}


def test_a_replay_notes_what_single_lessons_would():
    replayed, taught = create("ucb"), create("ucb")
    first = 0
    for events in World("r6a", 30_000, 1).batches():
        out = replayed.replay(events.batch, first, names=events.feature_names, ids=events.item_ids)
        first += len(events)
        for event in np.flatnonzero(out.matched):
            features, values = events.contexts.row(event)
            context = {events.feature_names[f]: x for f, x in zip(features, values, strict=True)}
            taught.learn(context, events.item_ids[events.shown[event]], events.rewards[event])
    one, other = replayed.vocabulary, taught.vocabulary
    assert 256 < one.sampled == other.sampled < replayed.lessons
    assert (list(one.arms.items()), one.features) == (list(other.arms.items()), other.features)


def test_names_that_never_repeat_take_bounded_room():
    policy = create("ucb", limits=Limits(arms=10, forget=True))
    for lesson in range(3 * MOST_NAMES):
        ids = {f"id{place}": str(lesson) for place in range(20)} if lesson < 256 else {}
        policy.learn({**ids, "age": 1.0}, f"arm{lesson}", 1)
    kept = policy.vocabulary
    assert max(len(kept.arms), len(kept.features)) <= 2 * MOST_NAMES
    assert "age" in kept.features and f"arm{lesson}" in kept.arms


def test_a_saved_learner_replays_frozen(tmp_path):
    log = list(World("r6a", 5_000, 1).batches())
    learner = evaluate(log, ["ucb"]).policies["ucb"]
    learner.save(tmp_path / "model")
    spec = f"model:path={tmp_path / 'model'}"
    result = evaluate(log, [spec])
    assert result.results[0].lessons is None and result.results[0].matched
    assert result.policies[spec].to_bytes() == learner.to_bytes()
