import contextlib

import pytest

import armchair
from tests.armchair.service.helpers import Server, create, export, ok, state, wait_for
from tests.replay.logs.test_personalizer_exports import EXPORTS

KEY = "personalizer-key"
ACTIONS = [{"id": name, "features": [{"topic": name}, {"size": {"x": 1}}]} for name in "abc"]
REQUEST = {"contextFeatures": [{"user": {"device": "phone"}}], "actions": ACTIONS}
V1 = "/personalizer/v1.0"


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("personalizer")
    with contextlib.closing(Server(folder, api_key=KEY, personalizer_policy="front")) as server:
        create(server.start().client, "front")
        yield server


def rewards_of(server):
    return {line["event_id"]: line["reward"] for line in export(server.client, "front")}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_the_cognitive_services_client(running):
    from azure.cognitiveservices.personalizer import PersonalizerClient, models
    from msrest.authentication import CognitiveServicesCredentials

    request = models.RankRequest(
        actions=[models.RankableAction(**action) for action in ACTIONS],
        context_features=REQUEST["contextFeatures"],
        excluded_actions=["b"],
        event_id="old/1",
        defer_activation=True,
    )
    with PersonalizerClient(running.url, CognitiveServicesCredentials(KEY)) as client:
        answer = client.rank(request)
        client.events.reward(answer.event_id, 0.5)
        assert "old/1" not in rewards_of(running)
        client.events.activate(answer.event_id)
    assert answer.reward_action_id == answer.ranking[0].id
    assert (answer.ranking[-1].id, answer.ranking[-1].probability) == ("b", 0)
    assert sum(action.probability for action in answer.ranking) == pytest.approx(1)
    assert rewards_of(running)["old/1"] == 0.5
    stranger = PersonalizerClient(running.url, CognitiveServicesCredentials("wrong"))
    with stranger, pytest.raises(models.ErrorResponseException) as refused:
        stranger.rank(request)
    assert refused.value.error.error.code == "Unauthorized"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_the_ai_personalizer_client(running):
    from azure.ai.personalizer import PersonalizerClient
    from azure.core.credentials import AzureKeyCredential
    from azure.core.exceptions import HttpResponseError

    with PersonalizerClient(running.url, AzureKeyCredential(KEY)) as client:
        answer = client.rank(REQUEST | {"deferActivation": True})
        client.activate(answer["eventId"])
        client.reward(answer["eventId"], {"value": 1.0})
        client.reward(answer["eventId"], {"value": 0.0})
        with pytest.raises(HttpResponseError, match=r"BadArgument.*actions"):
            client.rank({"actions": []})
    assert answer["rewardActionId"] == answer["ranking"][0]["id"]
    assert rewards_of(running)[answer["eventId"]] == 1


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_several_slots_through_the_ai_personalizer_client(server):
    from azure.ai.personalizer import PersonalizerClient
    from azure.core.credentials import AzureKeyCredential
    from azure.core.exceptions import HttpResponseError

    running = server(api_key=KEY, serve_keys="serves").start()
    create(running.client, "personalizer", explore=0.2)
    slots = [
        {"id": "main", "baselineAction": "a", "features": [{"size": "large"}]},
        {"id": "side", "baselineAction": "b", "excludedActions": ["c"]},
    ]
    request = REQUEST | {"slots": slots, "deferActivation": True}
    with PersonalizerClient(running.url, AzureKeyCredential("serves")) as client:
        shown = []
        for number in range(60):
            answer = client.rank_multi_slot(request | {"eventId": f"e/{number}"})
            filled = {slot["id"]: slot["rewardActionId"] for slot in answer["slots"]}
            rewards = [{"slotId": slot, "value": arm == "c"} for slot, arm in filled.items()]
            client.reward_multi_slot(answer["eventId"], {"reward": rewards[::-1]})
            if number:
                client.activate_multi_slot(answer["eventId"])
            shown.append([filled["main"], filled["side"]])
        assert client.rank_multi_slot(request | {"eventId": "e/59"}) == answer
        with pytest.raises(HttpResponseError, match=r'BadArgument.*no slot "foot"'):
            client.reward_multi_slot("e/1", {"reward": [{"slotId": "foot", "value": 1}]})
        for bad, why in [(slots[:1] * 2, "twice"), ([{"id": n} for n in "wxyz"], "3 actions")]:
            with pytest.raises(HttpResponseError, match=f"BadArgument.*slots.*{why}"):
                client.rank_multi_slot(request | {"slots": bad})
    assert all(side not in (main, "c") for main, side in shown)
    assert sum(main == "c" for main, _ in shown[30:]) > 20
    rankings = [line["ranking"] for line in export(running.client, "personalizer")]
    assert [[place["arm"] for place in each] for each in rankings] == shown[1:]
    assert all(place["reward"] == (place["arm"] == "c") for each in rankings for place in each)
    assert (rankings[0][1]["excluded"], rankings[0][1]["probability"]) == (["c"], None)


def test_the_default_policy_waits_ten_minutes_and_needs_activation(each_client, skip_ahead):
    def rank(event_id, **more):
        return ok(each_client.post(f"{V1}/rank", json=REQUEST | {"eventId": event_id} | more), 201)

    def tell(event_id, call, **body):
        ok(each_client.post(f"{V1}/events/{event_id}/{call}", json=body or None), 204)

    assert rank("clicked") == rank("clicked")
    rank("ignored")
    for event_id in ("activated", "never shown"):
        rank(event_id, deferActivation=True)
        tell(event_id, "reward", value=2)
    tell("activated", "activate")
    tell("clicked", "reward", value=1)
    seen = state(each_client, "personalizer")
    assert (seen["kind"], seen["reward_wait_seconds"], seen["learned"]) == ("auto", 600, 0)

    skip_ahead(601)
    tell("ignored", "reward", value=1)
    tell("never shown", "activate")
    wait_for(lambda: state(each_client, "personalizer")["learned"] == 3)
    rewards = {line["event_id"]: line["reward"] for line in export(each_client, "personalizer")}
    assert rewards == {"clicked": 1, "ignored": 0, "activated": 2}


def test_errors_have_personalizers_shape(client):
    everything = REQUEST | {"excludedActions": list("abc")}
    error = ok(client.post(f"{V1}/rank", json=everything), 400)["error"]
    assert (error["code"], "excludedActions" in error["message"]) == ("BadArgument", True)
    assert ok(client.post(f"{V1}/events/x/activate"), 404)["error"]["code"] == "ResourceNotFound"


def test_preview_versions_are_served(client):
    for version in ("v1.1-preview.1", "v1.1-preview.3"):
        answer = ok(client.post(f"/personalizer/{version}/rank", json=REQUEST), 201)
        path = f"/personalizer/{version}/events/{answer['eventId']}"
        ok(client.post(f"{path}/reward", json={"value": 1}), 204)
        ok(client.post(f"{path}/activate"), 204)


def test_rank_ignores_private_keys_and_reads_text_as_words(client):
    create(client, "personalizer")
    sent = [{"_id": "u1", "query": {"_text": "red shoes"}}]
    body = {"contextFeatures": sent, "actions": [{"id": "a", "features": sent}]}
    ok(client.post(f"{V1}/rank", json=body), 201)
    (line,) = export(client, "personalizer")
    words = [{"query": {"_text": ["red", "shoes"]}}]
    assert (line["context"], line["arms"][0]["features"]) == (words, words)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_from_an_export_to_the_right_arm(server):
    from azure.cognitiveservices.personalizer import PersonalizerClient, models
    from msrest.authentication import CognitiveServicesCredentials

    running, log = server(api_key=KEY).start(), EXPORTS / "export.json.gz"
    replayed = armchair.evaluate(log, ["linucb", "linucb:model=shared"]).policies.values()
    topics = {"a": "sport", "b": "news"}
    actions = [models.RankableAction(id=a, features=[{"topic": t}]) for a, t in topics.items()]
    path = "/v1/policies/personalizer/model?explore=0&replace=true"
    with PersonalizerClient(running.url, CognitiveServicesCredentials(KEY)) as client:
        for policy in (armchair.train(log).policy, *replayed):
            assert running.client.put(path, content=policy.to_bytes()).json()["default_reward"] == 0
            for device, arm in [("phone", "a"), ("desktop", "b")] * 10:
                request = models.RankRequest(actions=actions, context_features=[{"device": device}])
                assert client.rank(request).reward_action_id == arm
            assert state(running.client, "personalizer")["warnings"] == []
