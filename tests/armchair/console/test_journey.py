"""A real browser on a real server."""

import contextlib

import pytest

import replay
from tests.armchair.console.helpers import HOSTILE
from tests.armchair.service import helpers as api

DROP = """([name, text]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], name));
    const drop = new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true});
    document.querySelector(".drop").dispatchEvent(drop);
}"""


@pytest.fixture(scope="module")
def server(browser, tmp_path_factory):
    with contextlib.closing(api.Server(tmp_path_factory.mktemp("console"))) as server:
        yield server.start()


def only(page, *specs):
    for box in page.locator("[name=policy]").all():
        box.set_checked(box.get_attribute("value") in specs)


def context_box(page, column):
    return page.get_by_role("group", name="Context", exact=True).get_by_label(column, exact=True)


def test_from_an_empty_service_to_a_served_choice(visit, tmp_path):
    log = tmp_path / "day1.csv"
    log.write_bytes(api.table(3000).replace(b"arm,click", b"banner,bought"))
    with contextlib.closing(api.Server(tmp_path, api_key="open sesame")) as server:
        tab = visit(server.start().url)
        page = tab.page
        page.goto("/console/policies")
        tab.check_layout()
        page.get_by_label("API key").fill("open sesame")
        tab.press("Sign in")
        assert "No policy is live yet" in tab.text(".empty")
        tab.follow("Start from a log")
        page.locator("#file").set_input_files(log)
        tab.check_layout()
        tab.press("Upload")

        assert page.get_by_label("Arm", exact=True).input_value() == "banner"
        assert page.get_by_label("Reward", exact=True).input_value() == "bought"
        assert context_box(page, "age").is_checked()
        context_box(page, "age").uncheck()
        assert not page.locator("[name=context][value=bought]").is_visible()
        only(page, "linucb", "ucb")
        tab.check_layout()
        tab.press("Run the replay")

        columns = {"arm": "banner", "reward": "bought", "context": ["device"]}
        expected = replay.evaluate(log, ["linucb", "ucb"], **columns)
        assert tab.text(".verdict h1") == expected.verdict
        tab.check_layout()
        tab.follow("Read the full report")
        assert "device=phone" in tab.text(".segments")
        page.go_back()

        page.get_by_label("Name", exact=True).fill("front-page")
        tab.press("Promote")
        assert "Promoted" in tab.text(".success")
        page.get_by_label("Context").fill('{"device": "desk"}')
        tab.press("Choose")
        assert "It chose" in tab.text(".chosen-arm")
        scores = expected.policies["linucb"].scores({"device": "desk"}, api.ARMS)
        assert tab.text("#try tbody th").startswith("b")
        assert tab.text("#try tbody td") == f"{scores['b']:.4g}"
        tab.check_layout()
        tab.press("Report a click")
        assert "recorded" in tab.text("#try .success")
        assert api.state(server.client, "front-page")["learned"] == 1

        tab.follow("API")
        assert "/v1/policies" in tab.text(".opblock-summary-path")
        page.go_back()
        tab.press("Sign out")
        page.get_by_label("API key").wait_for()
        page.goto("/")
        assert tab.text("h1") == "Sign in"


def test_a_sweep_of_the_sample_by_keyboard_alone(server, visit):
    tab = visit(server.url)
    tab.page.goto("/")
    tab.tab_to("text=Use the sample log").press("Enter")
    tab.tab_to("[name=mode]").press("ArrowRight")
    assert tab.page.get_by_label("Grids").is_visible()
    tab.tab_to("button:has-text('Run the replay')").press("Enter")
    assert "Beats the log’s own policy" in tab.text(".badge")
    tab.tab_to("#name").type("swept\n")
    tab.tab_to("#try button").press("Enter")
    assert "It chose" in tab.text(".chosen-arm")
    assert api.state(server.client, "swept")["inherited"] > 10_000


def test_a_failed_job_keeps_its_form_and_a_live_policy_is_not_overwritten(server, visit):
    api.create(server.client, "taken", "egreedy")
    name, column = "<img src=x onerror=alert(1)>.csv", HOSTILE[0]
    text = api.table(300).decode().replace("device", column) + "\nphone,0.5,a,<b>yes</b>\n"
    tab = visit(server.url)
    page = tab.page
    page.goto("/")
    page.evaluate(DROP, [name, text])
    context_box(page, column).check()
    only(page)
    page.get_by_label("Other policies").fill("ucb:kappa=0.25")
    tab.press("Run the replay")
    assert "<b>yes</b>" in tab.text(".problem")
    assert tab.text("h1") == f"Replay {name}"
    assert context_box(page, column).is_checked()
    assert page.get_by_label("Other policies").input_value() == "ucb:kappa=0.25"
    page.get_by_label("Skip lines").check()
    tab.press("Run the replay")

    page.get_by_label("Name", exact=True).fill("taken")
    tab.press("Promote")
    assert "is live already" in tab.text("#promote .problem")
    assert "409" in tab.errors.pop()
    assert api.state(server.client, "taken")["spec"] == "egreedy"
    page.get_by_label("Replace").check()
    tab.press("Promote")
    assert "Promoted" in tab.text(".success")
    assert api.state(server.client, "taken")["spec"] == "ucb:kappa=0.25"


def test_a_live_policys_own_log_is_evaluated_in_one_step_with_no_script(server, visit):
    api.create(server.client, "busy", "egreedy", explore=0.5)
    rewards = api.visit(server.client, 100, "busy")
    tab = visit(server.url, java_script_enabled=False)
    tab.page.goto("/console/policies")
    card = tab.text(".live:has-text('busy')")
    assert f"Decisions 100 CTR {sum(rewards):.2f}% Latency" in " ".join(card.split())
    tab.follow("busy")
    tab.press("Evaluate other policies")
    assert "the log of busy · 100 events" in tab.text(".about")


def test_every_button_of_the_live_page(server, visit):
    client = server.client
    api.create(client, "shop", "linucb", explore=0.3)
    api.create(client, "old-rule", "fixed", arm="c")
    api.visit(client, 200, "shop")
    tab = visit(server.url)
    page = tab.page
    page.goto("/console/policies/shop")
    assert "Not compared yet" in tab.text("#glance")
    assert "device = " in tab.text("#learned table")

    tab.press("Keep a version")
    assert "was kept" in tab.text("#changes .success")
    kept = api.choose(client, "shop", user="ann", event_id="poisoned")["scores"]
    api.reward(client, "poisoned", 900)
    assert api.choose(client, "shop")["scores"] != kept
    tab.press("Roll back to version 2")
    page.get_by_text("Rolled back.").wait_for()
    assert api.choose(client, "shop")["scores"] == kept
    assert page.locator(".over-time text.mark").count() >= 2

    tab.press("Pause learning")
    page.get_by_role("button", name="Resume learning").wait_for()
    assert "Learning is paused" in tab.text("#glance")
    tab.press("Resume learning")

    page.get_by_text("Change the settings").click()
    page.get_by_label("kappa").fill("0.25")
    page.get_by_label("Several rewards").select_option("sum")
    page.get_by_label("Least reward").fill("0")
    page.get_by_label("Greatest reward").fill("5")
    tab.press("Save the settings")
    assert "hold from now" in tab.text("#settings .success")
    wanted = {"kappa": 0.25, "reward_rule": "sum", "reward_range": [0, 5], "learning": True}
    assert wanted.items() <= api.state(client, "shop").items()

    page.get_by_text("Start a challenger").click()
    page.get_by_label("Challenger", exact=True).select_option("old-rule")
    page.get_by_label("Share of traffic").fill("25")
    tab.check_layout()
    tab.press("Start the challenger")
    page.locator("#challenger .success").wait_for()
    assert "old-rule takes 25% of the traffic" in tab.text("#glance")
    tab.check_layout()
    tab.press("Stop the challenger")

    page.get_by_text("Erase a user or an event").click()
    page.get_by_label("Its id").fill("ann")
    tab.press("Erase for good")
    assert "is erased" in tab.text("#erase .success")
    assert "poisoned" not in {event["event_id"] for event in api.export(client, "shop")}
    api.ok(client.get("/v1/policies/shop/challenger"), 404)
