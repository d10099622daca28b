"""Trained models in the service, and training as a job and in the console."""

import pytest

from armchair import load
from tests.armchair.console.helpers import Document
from tests.armchair.service import helpers as api
from tests.bandits.stored_models import trained_file

PAGE = {"Accept": "text/html"}


def test_an_uploaded_model_chooses_as_the_library_does(client):
    data, expected = trained_file("boosted")
    served = api.ok(client.put("/v1/policies/home/model?explore=0.3", content=data), 201)
    assert (served["kind"], served["learner"]) == ("trained", "boosted")
    request = {key: expected[key] for key in ("context", "arms")}
    for _ in range(5):
        choice = api.choose(client, **request)
        api.ok(api.reward(client, choice["event_id"], 1), 204)
        own = load(data).decide(**request, explore=0.3)
        assert choice["scores"] == own.scores
        assert choice["probability"] == own.probabilities[list(own.scores).index(choice["arm"])]


def test_no_request_makes_an_empty_model_or_names_a_file(client):
    assert "armchair train" in client.put("/v1/policies/home", json={"kind": "trained"}).text
    logs = [api.upload(client, api.table(20))]
    for body in (
        {"policies": ["model:path=shop.model"]},
        {"train": True, "policies": ["auto"]},
        {"train": True, "bootstrap": 3},
        {"learner": "tree"},
    ):
        assert client.post("/v1/replays", json={"logs": logs, **body}).status_code == 422


@pytest.mark.slow
def test_a_live_policy_is_retrained_from_its_own_log(client):
    api.create(client, kind="random")
    api.visit(client, 300)
    job_id = client.post("/console/policies/home/retrain", headers=PAGE).url.path.split("/")[-1]
    job = api.job_in(client, job_id)
    assert (job["error"], job["promotable"]) == (None, ["trained"])
    assert "Who gets which arm" in Document(client.get(f"/console/replays/{job_id}").text).text
    assert "armchair train" in client.get(f"/v1/replays/{job_id}/report").text
    form = {"policy": "trained", "name": "home", "replace": "home"}
    assert client.post(f"/console/replays/{job_id}/promote", data=form).status_code == 200
    for device, arm in [("phone", "a"), ("desk", "b")]:
        scores = api.choose(client, context={"device": device, "age": 0.5})["scores"]
        assert max(scores, key=scores.get) == arm
    promoted = api.ok(client.post(f"/v1/replays/{job_id}/promote", json={"name": "next"}), 201)
    assert (promoted["kind"], promoted["inherited"], promoted["warnings"]) == ("trained", 300, [])
