import re

import pytest
from fastapi import routing
from starlette.responses import Response

from armchair.api import access
from tests.armchair.service.helpers import PROBE, create, free_port, ok

KEY = "a key for this test"
RIGHT = {"Authorization": f"Bearer {KEY}"}
# An older FastAPI lists included routes as they are.
iter_route_contexts = getattr(routing, "iter_route_contexts", iter)


@pytest.fixture
def locked(serving):
    with serving(api_key=KEY) as client:
        yield client


def routes_of(client):
    """Each method and path of the application, with its parameters filled in."""
    for route in iter_route_contexts(client.app.app.routes):
        path = re.sub(r"\{.*?\}", "x", route.path)
        if (methods := getattr(route, "methods", None)) is None:
            yield "GET", f"{path}/x"
        yield from ((method, path) for method in methods or ())


def test_every_route_but_the_public_ones_needs_the_key(locked):
    wrong = [
        {},
        {"Authorization": "Bearer "},
        {"Authorization": f"Bearer {KEY}x"},
        {"Authorization": KEY},
        {"Ocp-Apim-Subscription-Key": "x"},
        {"Cookie": "armchair_session=99999999999.00"},
    ]
    routes = list(routes_of(locked))
    assert len(routes) > 25
    for method, path in routes:
        if path in ("/healthz", "/readyz", "/sign-in") or path.startswith("/static/"):
            continue
        for headers in wrong:
            assert locked.request(method, path, headers=headers).status_code == 401, path
        assert locked.request(method, path, headers=RIGHT).status_code != 401, path
    ok(locked.get("/healthz"))
    ok(locked.get("/readyz"))


def test_a_session_stands_for_the_key_until_it_ends(locked, serving, tmp_path, monkeypatch):
    def cookie():
        response = Response()
        locked.app.app.state.access.sign_in(response, KEY, secure=False)
        return {"Cookie": response.headers["set-cookie"].partition(";")[0]}

    session = cookie()
    ok(locked.get("/v1/policies", headers=session))
    elsewhere = {"Origin": "http://testserver:81"}
    ok(locked.delete("/v1/policies/x", headers=session | elsewhere), 403)
    with serving(api_key="another", state=tmp_path / "other") as other:
        ok(other.get("/v1/policies", headers=session), 401)
    monkeypatch.setattr(access, "SESSION_SECONDS", -1)
    ok(locked.get("/v1/policies", headers=cookie()), 401)


def test_a_browser_is_sent_to_sign_in(locked):
    answer = locked.get("/docs", headers={"Accept": "text/html"}, follow_redirects=False)
    assert (answer.status_code, answer.headers["location"]) == (303, "/sign-in?next=/docs")


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://localhost:81", "Host": "localhost:80"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "document"}, 403),
        ({"Host": "rebound.example", "Origin": "http://rebound.example"}, 403),
        ({"Host": "listed.example"}, 200),
        ({"Host": "127.0.0.1:80", "Origin": "http://127.0.0.1:80"}, 200),
        ({"Host": "[::1]:80", "Sec-Fetch-Site": "same-origin"}, 200),
    ],
)
def test_with_no_key_other_origins_are_refused(serving, headers, status):
    with serving(allowed_hosts="Listed.example, more.example") as client:
        create(client, kind="random")
        ok(client.post("/v1/policies/home/choose", json=PROBE, headers=headers), status)


def test_a_link_from_elsewhere_opens_but_a_frame_does_not(client):
    for destination, status in (("document", 200), ("iframe", 403), ("script", 403)):
        headers = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": destination}
        assert client.get("/docs", headers=headers).status_code == status


def test_another_address_needs_a_key(armchair, tmp_path):
    run = armchair("serve", "--host", "0.0.0.0", "--port", free_port(), "--state", tmp_path / "s")
    assert (run.returncode, "ARMCHAIR_API_KEY" in run.stderr) == (2, True)
    assert not (tmp_path / "s").exists()
