"""Public logs, against values worked out without this project."""

import shutil

import pytest

from replay.logs import File
from tests.replay.logs.helpers import events_in, read


def test_open_bandit_random(real_logs):
    events, log = read(real_logs / "obd/random-men.csv.gz")
    assert (log.format, len(events)) == ("obd", 10_000)
    assert ["--position position" in warning for warning in log.warnings] == [True]
    assert sum(event.reward for event in events) == 46
    first = [event.reward for event in events if event.arm == "0"]
    assert (len(first), sum(first)) == (272, 4)
    assert len(events[0].pool) == 34
    assert events[0].pool["0"]["item_feature_0"] == -0.6771831139635117
    assert len(events[0].pool["0"]) == 4
    assert events[0].context["position"] == 3 and len(events[0].context) == 5


def test_open_bandit_thompson(real_logs):
    events = events_in(real_logs / "obd/bts-men.csv.gz")
    assert min(event.propensity for event in events) == 0.000165
    ips = sum(event.reward / 34 / event.propensity for event in events) / len(events)
    assert ips == pytest.approx(0.0030086263272564814, rel=1e-12)


def test_an_exact_file_reads_nothing_beside_it(real_logs):
    assert not any(events_in(File(real_logs / "obd/random-men.csv.gz"))[0].pool.values())


def test_a_folder_of_the_full_dataset(real_logs, tmp_path):
    shutil.copy(real_logs / "obd/random-men.csv.gz", tmp_path / "men.csv.gz")
    shutil.copy(real_logs / "obd/items-men.csv", tmp_path / "item_context.csv")
    events = events_in(tmp_path)
    assert len(events) == 10_000 and all(events[0].pool.values())


def test_rcv1(real_logs):
    events = events_in(real_logs / "vw/rcv1_raw_cb_small.vw")
    assert len({name for event in events for name in event.context}) == 9519
    assert {event.propensity for event in events} == {0.5}
    for arm, count, cost in [("1", 504, 224), ("2", 496, 253)]:
        rewards = [event.reward for event in events if event.arm == arm]
        assert (len(rewards), -sum(rewards)) == (count, cost)


@pytest.mark.parametrize(
    ("name", "count", "skipped", "arms", "reward"),
    [
        ("cb_test.ldf", 2, 1, 3, -1),
        ("dsjson_cb.json", 23, 0, 4, 12),
        ("decisionservice.json", 3, 0, 12, 2),
    ],
)
def test_actions_with_features(real_logs, name, count, skipped, arms, reward):
    events, log = read(real_logs / "vw" / name)
    assert (len(events), log.skipped, len(events[0].pool)) == (count, skipped, arms)
    assert sum(event.reward for event in events) == reward
