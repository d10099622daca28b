"""The rate of `choose` with a challenger and without, in turns on one server, under wrk."""

import argparse
import contextlib
import statistics
import tempfile

from benchmarks.service_load import CHOOSE, teach_every_arm, write_script
from benchmarks.service_speed import measure
from tests.armchair.service.helpers import Server, create, ok

TRIAL = "/v1/policies/home/challenger"
CASES = {"No challenger": None, "A challenger": 0.05, "One that explores less": 0.0}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=3)
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    runs = {name: [] for name in CASES}
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Server(folder)) as server:
        client, script = server.start().client, write_script(folder)
        create(client)
        teach_every_arm(client)
        model = client.get("/v1/policies/home/model").content
        ok(client.put("/v1/policies/other/model", content=model), 201)
        for _ in range(arguments.rounds):
            for name, explore in CASES.items():
                ok(client.delete(TRIAL), 204)
                if explore is not None:
                    ok(client.patch("/v1/policies/other", json={"explore": explore}))
                    ok(client.put(TRIAL, json={"policy": "other", "share": 0.1}))
                load = server.url + CHOOSE, server.process.pid, arguments.seconds, script
                runs[name].append(measure(*load))

    print("| | Requests/s | Of the first | Server CPU per request | Rate by CPU, of the first |")
    print("|---|--:|--:|--:|--:|")
    medians = {name: [*map(statistics.median, zip(*runs[name], strict=True))] for name in runs}
    usual_rate, *_, usual_cpu = medians["No challenger"]
    for name, (rate, *_, cpu) in medians.items():
        cells = f"{rate:,.0f} | {rate / usual_rate:.0%} | {cpu:.0f} µs | {usual_cpu / cpu:.0%}"
        print(f"| {name} | {cells} |")


if __name__ == "__main__":
    main()
