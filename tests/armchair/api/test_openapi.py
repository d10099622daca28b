import re

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from prometheus_client.parser import text_string_to_metric_families
from schemathesis.checks import not_a_server_error

from tests.armchair.service.helpers import choose, create, ok, visit


def operations(client):
    paths = ok(client.get("/openapi.json"))["paths"]
    return [(method, path, each) for path in paths for method, each in paths[path].items()]


def test_every_route_has_examples(client):
    components = ok(client.get("/openapi.json"))["components"]["schemas"]

    def has_example(content):
        (shape,) = content.values()
        schema = shape.get("schema", {})
        named = components.get(schema.get("$ref", "").rpartition("/")[2], {})
        return "example" in shape or "examples" in schema or "examples" in named

    for _, path, operation in operations(client):
        if "requestBody" in operation:
            assert has_example(operation["requestBody"]["content"]), path
        for status, response in operation["responses"].items():
            if status in ("200", "201", "202"):
                assert has_example(response["content"]), (path, status)
        for parameter in operation.get("parameters", []):
            assert parameter["in"] != "path" or parameter["schema"]["examples"], path


def test_the_docs_page_needs_no_other_site(client):
    addresses = re.findall(r'(?:src|href)="(.*?)"', client.get("/docs").text)
    assert len(addresses) == 3
    assert all(
        address[0] == "/" and client.get(address).status_code == 200 for address in addresses
    )


def test_metrics(client):
    create(client)
    visit(client, 3)
    client.get("/v1/policies/nobody")
    samples = {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(client.get("/metrics").text)
        for sample in family.samples
    }
    assert samples["armchair_decisions_total", "home"] == 3
    assert samples["armchair_database_up",] == 1
    count = "armchair_request_seconds_count"
    assert samples[count, "POST", "/v1/policies/{name}/choose", "200", ""] == 3
    assert samples[count, "GET", "/v1/policies/{name}", "404", ""] == 1


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_schemathesis_finds_no_server_error(server, store):
    running = server(**store, job_workers=0, max_policies=3).start()
    schema = schemathesis.openapi.from_url(f"{running.url}/openapi.json")
    known = {"name": "home", "event_id": "known"}
    for method, path, _ in operations(running.client):
        if running.client.get("/v1/policies/home").status_code == 404:
            running.client.delete("/v1/policies/personalizer")
            create(running.client)
            choose(running.client, event_id="known")
        for mode in schemathesis.GenerationMode:

            @settings(max_examples=4, suppress_health_check=list(HealthCheck))
            @given(schema[path][method].as_strategy(generation_mode=mode))
            def check(case):
                case.call_and_validate(checks=[not_a_server_error])
                if case.path_parameters and case.path_parameters.keys() <= known.keys():
                    case.path_parameters = {key: known[key] for key in case.path_parameters}
                    case.call_and_validate(checks=[not_a_server_error])

            if mode.is_positive or method != "get" or "{" in path:
                check()
