"""What the form holds after an upload, and how it points to what is missing."""

import re
import shlex

import pytest

import replay
from armchair import InputError
from replay.faults import flag
from tests.armchair.console.test_console import newest_job, shown, start, upload


def table(header, row, count=60):
    return "\n".join(filter(None, [header, *map(row, range(count))])).encode()


def visit(at):
    return f"{('phone', 'desk')[at % 7 % 2]},{'abc'[at % 3]}"


SHOWN = table("view_id,device,variant", lambda at: f"{at},{visit(at)}")
LOGS = {
    "returning users": table(
        "user_id,device,variant,converted", lambda at: f"{at % 20},{visit(at)},{at % 5 // 4}"
    ),
    "blanks": table("device,offer,revenue", lambda at: f"{visit(at)},{'' if at % 5 else at + 0.5}"),
    "counts": table("device,ad,views,clicks", lambda at: f"{visit(at)},{100 + at},{at}"),
    "costs": table("device,banner,loss", lambda at: f"{visit(at)},{at % 4}"),
    "a split": table(
        "device,offer,share,bought", lambda at: f"{visit(at)},{(0.5, 0.3, 0.2)[at % 3]},{at % 2}"
    ),
    "no header": table("", lambda at: f"{visit(at)},{at % 5 // 4}"),
}


def options_in(document):
    return {each for each in document.filled() if each[0] not in ("log", "mode", "policy")}


def marked(response):
    return set(re.findall(r"<mark><code>(.*?)</code>", response.text))


@pytest.mark.parametrize("kind", LOGS)
def test_the_guesses_are_those_of_the_command(console, tmp_path, kind):
    (log := tmp_path / "log.csv").write_bytes(LOGS[kind])
    with pytest.raises(InputError) as refused:
        replay.evaluate(log)
    command = shlex.join(shlex.split(str(refused.value).splitlines()[-1])[3:])
    form = options_in(shown(upload(console(), LOGS[kind])))
    written = [flag(name) if value == "on" else f"{flag(name)} {value}" for name, value in form]
    assert sorted(written) == sorted(re.split(r" (?=--)", command))


def test_each_arms_share_of_the_traffic_is_taken_for_its_propensity(tmp_path):
    (log := tmp_path / "log.csv").write_bytes(LOGS["a split"])
    with pytest.raises(InputError, match=r"--propensity share --context device$"):
        replay.evaluate(log)


def test_a_log_and_its_orders_are_joined_whichever_is_larger(console):
    client = console()
    orders = table("view_id,revenue,note", lambda at: f"{2 * at},{at}.5,{'x' * 200}{at}", 25)
    files = [("file", ("orders.csv", orders)), ("file", ("shown.csv", SHOWN))]
    page = shown(client.post("/console/logs", files=files))
    assert "orders.csv is joined to it on view_id." in page.text
    wanted = {("arm", "variant"), ("reward", "revenue"), ("default_reward", "0")}
    assert wanted <= options_in(page)


def test_keys_that_differ_in_name_are_asked_for(console):
    client = console()
    orders = table("order_id,seen,revenue", lambda at: f"{at},{5 * at},{at}.5", 12)
    files = [("file", ("orders.csv", orders)), ("file", ("shown.csv", SHOWN))]
    answer = client.post("/console/logs", files=files)
    assert marked(answer) == {"--on"}
    form = dict(shown(answer).filled())
    wrong = shown(client.post("/console/new", data=form | {"on": "view_id"}), 422).text
    assert "orders.csv" in wrong and "armchair-preview" not in wrong
    page = shown(
        client.post("/console/new", data=form | {"on": "view_id=seen", "action": "preview"})
    )
    client.post("/console/new", data=dict(page.filled()))
    wanted = {"on": "view_id=seen", "reward": "revenue", "default_reward": 0, "join": form["join"]}
    assert wanted.items() <= newest_job(client)["request"].items()


def test_a_table_with_no_reward_or_with_every_arms_says_so(console):
    client = console()
    assert marked(upload(client, SHOWN)) == {"--join"}
    page = shown(upload(client, table("r1,r2,r3", lambda at: f"{at % 2},{at % 3 % 2},0")))
    assert "seem to hold every arm's reward" in page.text
    assert options_in(page) == set()


def test_a_refusal_marks_the_boxes_that_it_names(console):
    answer = start(console(), policy="ucb", on="device")
    assert marked(answer) == {"--join", "--on"}
    assert [each for each in shown(answer, 422).all("details") if "open" in each]
