import json

import pytest

from armchair.config import Config
from bandits.errors import InputError
from tests.armchair.service.helpers import PROBE, choose, create, ok, reward, state, upload

JSON = {"Content-Type": "application/json"}


def body(**changes):
    return json.dumps(PROBE | changes)


BAD_CHOICES = [
    ("", "body"),
    ("[]", "body"),
    ('{"arms": ["a"]', "body"),
    ('{"context": {}}', "arms"),
    (b'{"arms": ["\xff"]}', "body"),
    ("[" * 100_000, "body"),
    (body(arms=["\ud800"]), "body"),
    (body(arms=[]), "arms"),
    (body(arms="ab"), "arms"),
    (body(arms=["a", "a"]), "arms"),
    (body(arms=["1", 1]), "arms"),
    (body(arms=["a", ""]), "arms.1"),
    (body(arms=["a", True]), "arms.1"),
    (body(arms=[{"features": {}}]), "arms.0"),
    (body(arms=[{"id": "a", "feature": {}}]), "arms.0"),
    (body(arms=[{"id": "a", "features": {"size": 1e40}}]), "arms.0.features.size"),
    (body(arms=list(range(1001))), "arms"),
    (body(context="phone"), "context"),
    (body(context={"age": float("nan")}), "context.age"),
    (body(context={"age": 1e31}), "context.age"),
    (body(context={"age": 10**40}), "context.age"),
    (body(context={"url": "x" * 3000}), "context.url"),
    (body(context={"x" * 3000: [1] * 1000}), "context.xxx"),
    (body(context=[1] * 60_000), "context"),
    (body(context=json.loads("[" * 20 + "]" * 20)), "context"),
    (body(event_id="x" * 257), "event_id"),
    (body(event_id="a\0"), "event_id"),
    (body(event_id=""), "event_id"),
    (body(contexts={}), "contexts"),
]


def test_bad_choices_name_the_field_and_store_nothing(client):
    create(client)
    for text, field in BAD_CHOICES:
        answer = client.post("/v1/policies/home/choose", content=text, headers=JSON)
        assert ok(answer, 422)["detail"].startswith(field), text[:80]
    assert state(client)["decisions"] == 0


def test_bad_rewards_name_the_field(client):
    create(client)
    path = f"/v1/events/{choose(client)['event_id']}/reward"
    for value in ("NaN", "1e999", "1e31", "null", '"1"', "[1]"):
        answer = client.post(path, content=f'{{"reward": {value}}}', headers=JSON)
        assert ok(answer, 422)["detail"].startswith("reward"), value
    ok(client.post(path, content=b'\xef\xbb\xbf{"reward": -2.5}'), 204)
    assert state(client)["ctr"] == -2.5


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("home", {"kind": "linucbb"}, '"linucb"'),
        ("home", {"kind": "py:os.system"}, "unknown kind"),
        ("home", {"kind": "linucb", "kapa": 1}, '"kappa"'),
        ("home", {"kind": "linucb", "kappa": -1}, "kappa"),
        ("home", {"explore": 2}, "explore"),
        ("home", {"reward_wait_seconds": 0}, "reward_wait_seconds"),
        ("home", {"default_reward": float("inf")}, "default_reward"),
        ("<b>", {}, "name"),
    ],
)
def test_bad_settings_are_refused(client, name, settings, expected):
    answer = client.put(f"/v1/policies/{name}", content=json.dumps(settings), headers=JSON)
    assert expected in ok(answer, 422)["detail"]


def test_bodies_are_limited_whether_or_not_their_size_is_declared(serving):
    with serving(max_body_kb=1, max_upload_mb=1) as client:
        create(client)
        for path, size in (("policies/home/choose", 1025), ("replays", 1025), ("logs", 2**20 + 1)):
            for content in (b" " * size, iter([b" " * size])):
                assert "body" in ok(client.post(f"/v1/{path}", content=content), 413)["detail"]
        upload(client, b"x" * 2**20)
        ok(client.post("/v1/policies/home/choose", data={"arms": "a"}), 415)
        ok(client.post("/v1/logs", files={"file": b"x"}), 415)
        ok(client.post("/v1/logs"), 422)


def test_stored_logs_and_policies_are_limited(serving):
    with serving(max_stored_logs_mb=1, max_policies=1) as client:
        first = upload(client, b"x" * 600_000)
        ok(client.post("/v1/logs", content=b"x" * 600_000), 413)
        ok(client.delete(f"/v1/logs/{first}"), 204)
        upload(client, b"x" * 600_000)
        create(client)
        assert "limit" in ok(client.put("/v1/policies/more", json={}), 409)["detail"]


@pytest.mark.parametrize("kind", ["linucb", "flinucb-sa", "auto"])
@pytest.mark.slow
def test_ids_that_never_repeat_do_not_exhaust_memory(serving, kind):
    with serving(max_arms=20, max_features=30, max_policy_mb=1) as client:
        empty = create(client, kind=kind)["memory_bytes"]
        for number in range(20):
            choose(client, context={"user": f"u{number}"}, arms=[f"a{number}"])
        assert state(client)["memory_bytes"] == empty
        for number in range(150):
            choice = choose(client, context={"user": f"u{number}"}, arms=[f"a{number}"])
            ok(reward(client, choice["event_id"], 1), 204)
        assert state(client)["memory_bytes"] <= 2**20
        probe = {"arms": ["a0", "a149", "new"], "event_id": "probe"}
        scores = choose(client, **probe)["scores"]
        assert scores["a0"] == scores["new"] != scores["a149"]


def test_overload_is_turned_away(serving):
    with serving(max_requests=1) as client:
        client.app._room = 0  # As while one request is in progress.
        answer = client.get("/v1/policies")
        assert (answer.status_code, answer.headers["retry-after"]) == (503, "1")
        ok(client.get("/healthz"))
        client.app._room += 1
        ok(client.get("/v1/policies"))


def test_settings_come_from_options_and_then_variables(monkeypatch):
    monkeypatch.setenv("ARMCHAIR_PORT", "81")
    monkeypatch.setenv("ARMCHAIR_API_KEY", "secret\n")
    assert (Config.of(port=None).port, Config.of(port=82).port) == (81, 82)
    assert Config.of().api_key.get_secret_value() == "secret"
    assert "secret" not in repr(Config.of())
    monkeypatch.setenv("ARMCHAIR_MAX_JOBS", "many")
    with pytest.raises(InputError, match=r"^ARMCHAIR_MAX_JOBS"):
        Config.of()
    with pytest.raises(InputError, match=r"^--workers"):
        Config.of(workers=0)
