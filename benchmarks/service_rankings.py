"""Rankings from a real server: their chances, their rate, and the loop through the export."""

import argparse
import contextlib
import http.client
import itertools
import math
import random
import statistics
import tempfile
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import orjson

import armchair
from benchmarks.service_load import CHOOSE, teach_every_arm, write_script
from benchmarks.service_speed import measure
from tests.armchair.service.helpers import Server, choose, create, ok, reward, state, wait_for

ATTENTION = (1, 0.6, 1 / 3)
APPEAL = {
    "phone": dict(zip("abcdefgh", (0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.1, 0.05), strict=True)),
    "desk": dict(zip("abcdefgh", (0.1, 0.05, 0.2, 0.1, 0.3, 0.5, 0.15, 0.4), strict=True)),
}
OTHER_RANKING = "gda"
_CONNECTIONS = 16


def in_parallel(server, work, count):
    """`work(post, number)` for each number. httpx would cost more than the server does."""

    def share(first):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection:

            def post(path, **body):
                connection.request("POST", path, orjson.dumps(body))
                answer = connection.getresponse()
                text = answer.read()
                assert answer.status < 300, text
                return text and orjson.loads(text)

            return [work(post, number) for number in range(first, count, _CONNECTIONS)]

    with ThreadPoolExecutor(_CONNECTIONS) as pool:
        shares = list(pool.map(share, range(_CONNECTIONS)))
    return [shares[number % _CONNECTIONS][number // _CONNECTIONS] for number in range(count)]


def chances(server, arguments):
    """One arm leads, three tie across the last place and beyond it, and the rest trail."""
    create(server.client, kappa=0, explore=0.2)
    for arm, value in zip("abcdefgh", (3, 2, 2, 2, 1, 1, 0, 0), strict=True):
        ok(
            reward(server.client, choose(server.client, context={}, arms=[arm])["event_id"], value),
            204,
        )

    def rank(post, number):
        return post(CHOOSE, arms=list("abcdefgh"), count=3, event_id=str(number))["ranking"]

    seen, stated, requests = Counter(), defaultdict(set), arguments.requests
    for ranking in in_parallel(server, rank, requests):
        for place, each in enumerate(ranking):
            seen[place, each["arm"]] += 1
            stated[place, each["arm"]].add(each["probability"])
    gaps = [
        (seen[cell] - requests * chance) / math.sqrt(requests * chance * (1 - chance))
        for cell, (chance,) in stated.items()
    ]
    values = sorted({round(chance, 4) for chance in itertools.chain(*stated.values())})
    print(
        f"{requests:,} requests, {len(gaps)} pairs of arm and place, stated chances {values}. "
        f"Frequencies differ from them by {math.sqrt(statistics.fmean(g * g for g in gaps)):.2f} "
        f"standard errors (root mean square), and at most {max(map(abs, gaps)):.2f}."
    )


def rate(server, arguments):
    arms, folder = [f"article-{number}" for number in range(40)], server.log_file.parent
    create(server.client)
    teach_every_arm(server.client, arms=arms)
    cases = {"One of 40": {}, "Five of 40": {"count": 5}}
    runs = defaultdict(list)
    for _, (name, more) in itertools.product(range(arguments.rounds), cases.items()):
        script = write_script(folder, arms=arms, **more)
        runs[name].append(measure(server.url + CHOOSE, server.process.pid, 3, script))
    print("| | Requests/s | Of the first | Server CPU per request |\n|---|--:|--:|--:|")
    first = statistics.median(run[0] for run in runs["One of 40"])
    for name, measured in runs.items():
        per_second, *_, cpu = map(statistics.median, zip(*measured, strict=True))
        print(f"| {name} | {per_second:,.0f} | {per_second / first:.0%} | {cpu:.0f} µs |")


def expected_clicks(device, ranking):
    return sum(share * APPEAL[device][arm] for share, arm in zip(ATTENTION, ranking, strict=False))


def loop(server, arguments):
    """The client reports clicks alone, and the policy's default reward stands for the rest."""
    create(server.client, kind="auto", explore=0.1, default_reward=0, reward_wait_seconds=2)

    def visit(post, number):
        generator = random.Random(number)
        device = generator.choice(list(APPEAL))
        body = {"context": {"device": device}, "arms": list(APPEAL[device]), "count": 3}
        shown = [each["arm"] for each in post(CHOOSE, **body, event_id=str(number))["ranking"]]
        for share, arm in zip(ATTENTION, shown, strict=True):
            if generator.random() < share * APPEAL[device][arm]:
                post(f"/v1/events/{number}/reward", arm=arm, reward=1)
        return expected_clicks(device, shown)

    earned = in_parallel(server, visit, arguments.visits)
    wait_for(lambda: state(server.client)["learned"] == arguments.visits)
    best = statistics.mean(
        expected_clicks(device, sorted(appeal, key=appeal.get, reverse=True))
        for device, appeal in APPEAL.items()
    )
    late = statistics.fmean(earned[len(earned) // 2 :])
    attention = armchair.load(server.client.get("/v1/policies/home/model").content).attention
    print(f"The second half of {len(earned):,} visits earned {late / best:.1%} of the best.")
    print("Attention:", ", ".join(f"{share:.2f}" for share in attention), flush=True)

    log = server.log_file.with_name("home.jsonl")
    log.write_bytes(server.client.get("/v1/policies/home/log").content)
    truth = statistics.mean(expected_clicks(device, OTHER_RANKING) for device in APPEAL)
    for estimator in ("iips", "rips"):
        spec = "fixed:arm=" + ">".join(OTHER_RANKING)
        (row,) = armchair.evaluate(log, [spec], estimator=estimator).to_dict()["results"]
        low, high = row["ci95"]
        print(f"{spec}, {estimator}: {row['ctr']:.3f} ({low:.3f} to {high:.3f}), truly {truth:.3f}")


def main():
    parts = {part.__name__: part for part in (chances, rate, loop)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--requests", type=int, default=100_000)
    parser.add_argument("--visits", type=int, default=40_000)
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    for part in [parts[arguments.only]] if arguments.only else parts.values():
        with (
            tempfile.TemporaryDirectory() as folder,
            contextlib.closing(Server(Path(folder))) as server,
        ):
            part(server.start(), arguments)


if __name__ == "__main__":
    main()
