"""Keys that may only serve, or only read."""

import re

import pytest

from armchair.config import Config
from bandits import InputError
from tests.armchair.api.test_access import routes_of
from tests.armchair.service.helpers import choose, create, ok, reward, submit, table, upload

KEYS = {"api_key": "all,of it", "serve_keys": "s1, s2,both", "read_keys": "r1,r2,both\n"}
SERVING = {"choose", "reward", "rank", "activate"}


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def sign_in(client, key):
    return client.post("/sign-in", data={"key": key}, follow_redirects=False)


@pytest.fixture
def locked(serving):
    with serving(job_workers=0, **KEYS) as client:
        yield client


def test_every_route_with_every_kind_of_key(locked):
    def session(key):
        cookie = sign_in(locked, key).headers["set-cookie"].partition(";")[0]
        locked.cookies.clear()
        return {"Cookie": cookie}

    senders = {
        "full": [bearer("all,of it"), session("all,of it")],
        "serve": [bearer("s1"), {"Ocp-Apim-Subscription-Key": "s2"}],
        "read": [bearer("r1"), session("r2")],
        "both": [bearer("both")],
        "nobody": [{}, bearer(""), bearer("s1,s2")],
    }
    # A version of Personalizer's preview is a number.
    routes = [(verb, path.replace("preview.x", "preview.3")) for verb, path in routes_of(locked)]
    assert len(routes) > 50
    for method, path in routes:
        if path in ("/healthz", "/readyz", "/sign-in") or path.startswith("/static/"):
            continue
        serves = method == "POST" and path.rpartition("/")[2] in SERVING
        reads = (method in ("GET", "HEAD") and path != "/console/new") or "sign-out" in path
        may = {"full": True, "serve": serves, "read": reads, "both": serves or reads}
        for kind, ways in senders.items():
            expected = 401 if kind == "nobody" else "let in" if may[kind] else 403
            for headers in ways:
                answer = locked.request(method, path, headers=headers, follow_redirects=False)
                got = answer.status_code if answer.status_code in (401, 403) else "let in"
                assert got == expected, (kind, method, path)


def test_a_route_that_is_added_later_is_closed_to_both(locked):
    locked.app.app.add_api_route("/v1/policies/{name}/novel", lambda: 1, methods=["GET", "POST"])
    for method in ("GET", "POST"):
        ok(locked.request(method, "/v1/policies/a/novel", headers=bearer("both")), 403)
        ok(locked.request(method, "/v1/policies/a/novel", headers=bearer("all,of it")))


def test_a_serve_key_serves_and_cannot_sign_in(locked):
    locked.headers.update(bearer("all,of it"))
    create(locked, kind="ucb")
    locked.headers.update(bearer("s2"))
    ok(reward(locked, choose(locked)["event_id"], 1), 204)
    refused = sign_in(locked, "s2")
    assert (refused.status_code, "set-cookie" in refused.headers) == (403, False)


def test_removing_a_key_ends_its_sessions_alone(locked, serving, tmp_path):
    old, new = (sign_in(locked, key).headers["set-cookie"].split(";")[0] for key in ("r1", "r2"))
    with serving(read_keys="r2,r3", state=tmp_path / "rotated", job_workers=0) as rotated:
        ok(rotated.get("/v1/policies", headers={"Cookie": new}))
        for headers in ({"Cookie": old}, bearer("r1"), bearer(""), {}):
            ok(rotated.get("/v1/policies", headers=headers), 401)


def test_a_read_key_is_shown_nothing_that_it_cannot_use(locked):
    sign_in(locked, "all,of it")
    create(locked, kind="ucb")
    ok(reward(locked, choose(locked)["event_id"], 1), 204)
    log = upload(locked, table(20))
    submit(locked, logs=[log])
    ok(locked.delete(f"/v1/replays/{submit(locked, logs=[log])}"), 204)  # cancelled
    sign_in(locked, "r1")
    seen, waiting = set(), {"/"}
    while waiting:
        seen.add(address := waiting.pop())
        page = locked.get(address)
        assert page.status_code == 200, address
        if "<main" in page.text:
            assert re.findall(r"<button.*?>(.*?)<", page.text) == ["Sign out"], address
            waiting |= set(re.findall(r'<a [^>]*href="(/[^"#]*)', page.text)) - seen
    assert len(seen) >= 8


def test_the_lists_reach_workers_whole_and_stay_out_of_messages():
    config = Config(**KEYS)
    assert Config(**config.revealed()) == config
    assert "s1" not in repr(config)
    for bad in (" , ", "good,sécret"):
        with pytest.raises(InputError, match="expected") as refusal:
            Config.of(serve_keys=bad)
        assert "cret" not in str(refusal.value)
