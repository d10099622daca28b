import re

import pytest

from armchair.config import Config
from bandits.errors import InputError
from tests.armchair.service.helpers import PROBE, create, ok, submit, table, upload


def test_lists_come_whole_or_in_pages(serving, tmp_path, monkeypatch):
    (folder := tmp_path / "logs").mkdir()
    for name in "ba":
        (folder / name).write_text("x")
    with serving(logs_dir=folder, job_workers=0) as client:
        for name in "abcde":
            create(client, name, "ucb")
        logs = [upload(client, b"x") for _ in range(3)]
        for _ in range(5):
            submit(client, logs=logs)
        for path in ("/v1/policies", "/v1/logs", "/v1/replays"):
            pages = [client.get(f"{path}?limit=2")]
            while "next" in pages[-1].links:
                pages.append(client.get(pages[-1].url.join(pages[-1].links["next"]["url"])))
            assert [len(ok(page)) for page in pages] == [2, 2, 1]
            assert [item for page in pages for item in ok(page)] == ok(client.get(path))
            ok(client.get(f"{path}?limit=0"), 422)
        monkeypatch.setattr("armchair.console.pages._PER_PAGE", 3)
        for path in ("/", "/console/policies", "/console/replays"):
            assert "skip=3" in client.get(path).text
            assert "skip=6" not in client.get(f"{path}?skip=3").text


@pytest.mark.parametrize(
    ("settings", "headers", "sent"),
    [
        ({"root_path": "/team/chair/"}, {}, "/team/chair"),
        ({"root_path": "/team/chair"}, {}, ""),
        ({}, {"X-Forwarded-Prefix": "/team/chair"}, ""),
    ],
    ids=["kept by the proxy", "stripped", "stripped and named in a header"],
)
def test_everything_works_behind_a_prefix(serving, settings, headers, sent):
    def addresses(page):
        return re.findall(r"""(?:href=|src=|action=|data-address=|url: )["'](/[^"']*)""", page)

    with serving(api_key="key", job_workers=0, **settings) as client:
        client.follow_redirects = False
        client.headers.update(headers)
        ok(client.get(f"{sent}/readyz"))
        asked = client.get(f"{sent}/console/policies", headers={"Accept": "text/html"})
        assert asked.headers["location"] == "/team/chair/sign-in?next=/console/policies"
        back = client.post(f"{sent}/sign-in", data={"key": "key", "next": "/console/policies"})
        assert back.headers["location"] == "/team/chair/console/policies"
        assert "Path=/team/chair;" in back.headers["set-cookie"]
        assert "error" in ok(
            client.post(f"{sent}/personalizer/v1.0/rank", headers={"Cookie": ""}), 401
        )

        client.headers["Authorization"] = "Bearer key"
        create(client)
        ok(client.post(f"{sent}/v1/policies/home/choose", json=PROBE))
        log = upload(client, table(5))
        pages = ["/", "/sign-in", "/docs", "/console/policies/home", "/console/policies/none"]
        pages += [f"/console/new?log={log}", f"/console/replays/{submit(client, logs=[log])}"]
        texts = [client.get(sent + page).text for page in pages]
        found = {address for text in texts for address in addresses(text)}
        assert {"/team/chair/openapi.json", "/team/chair/v1/policies/home/log"} <= found
        assert [address for address in found if not address.startswith("/team/chair/")] == []
        for asset in (address for address in found if "/static/" in address):
            assert client.get(sent + asset.removeprefix("/team/chair")).status_code == 200
        assert "http://testserver/team/chair/v1/policies/home/choose" in texts[3]


def test_a_prefix_is_a_plain_path(client):
    for bad in ("chair", "//chair", "/v1", '/a"b', "/a/../b"):
        with pytest.raises(InputError, match="--root-path"):
            Config.of(root_path=bad)
        assert 'href="/docs"' in client.get("/", headers={"X-Forwarded-Prefix": bad}).text
