"""The logs and policies on which the release was recorded. All the logs are simulated.

The release runs this module too, so it uses only names that the release has.
"""

import json
import random
from pathlib import Path

from replay import evaluate

DATA = Path(__file__).parents[2] / "data"
RECORDED = Path(__file__).with_name("recorded")

SPECS = [
    "random",
    "egreedy",
    "ucb",
    "auto",
    "auto:half_life=300",
    "linucb",
    "linucb:kappa=0.2,ridge=30,half_life=300",
    "thompson",
    "flinucb-sa:tau=10,tau_conf=10",
    "flinucb-sa:tau=10,tau_conf=10,reservoir=50,half_life=300",
]
WITH_ARM_FEATURES = [
    "linucb:model=shared",
    "linucb:model=hybrid",
    "thompson:model=shared",
    "thompson:model=hybrid",
    "flinucb-sa:model=shared,tau=10,tau_conf=10",
]
POLICIES = {
    "r6a": [*SPECS, *WITH_ARM_FEATURES, "fixed:arm=100005"],
    "r6b": [*SPECS, "fixed:arm=id-500005"],
    "csv": [*SPECS, "fixed:arm=free-shipping", "column:name=candidate"],
    "dsjson": [*SPECS, *WITH_ARM_FEATURES, "fixed:arm=golf"],
}
OPTIONS = {"csv": {"context": ["device", "country", "visits"]}}

_SAMPLES = {"r6a": "r6a-sample.gz", "r6b": "r6b-sample.gz", "csv": "shop-sample.csv"}
_TOPICS = {"golf": 0.2, "jazz": 0.5, "news": 0.9, "tech": 0.4}


def recorded(name):
    return json.loads((RECORDED / f"{name}.json").read_text())


def log_file(format, folder):
    if format in _SAMPLES:
        return DATA / _SAMPLES[format]
    draw, path = random.Random(0).random, folder / "decisions.json"
    path.write_text("".join(f"{json.dumps(_decision(draw))}\n" for _ in range(2000)))
    return path


def _decision(draw):
    """Uneven chances, pools of two sizes, and a few events that are thinned or to be skipped."""
    topics = list(_TOPICS)[: 3 + (draw() < 0.7)]
    phone, age = draw() < 0.5, round(draw(), 2)
    chances = [0.6 / len(topics) + 0.4 * (place == phone) for place in range(len(topics))]
    shown = int(phone) if draw() < 0.4 else int(draw() * len(topics))
    order = [shown, *(place for place in range(len(topics)) if place != shown)]
    rate = 0.1 + 0.4 * (shown == 2 * phone) + 0.2 * age * _TOPICS[topics[shown]]
    actions = [{"_tag": name, "item": {"topic": name, "length": _TOPICS[name]}} for name in topics]
    decision = {
        "_label_cost": -float(draw() < rate),
        "_label_probability": chances[shown],
        "_labelIndex": shown,
        "a": [place + 1 for place in order],
        "p": [chances[place] for place in order],
        "c": {"user": {"device": "phone" if phone else "desk", "age": age}, "_multi": actions},
    }
    if draw() < 0.2:
        decision["pdrop"] = 0.5
    if draw() < 0.01:
        decision["_skipLearn"] = True
    return decision


def figures(log, format, **options):
    """What one pass with all of a format's policies finds, by name."""
    result = evaluate(log, POLICIES[format], seed=3, **options)
    found = {f"log: {key}": result.log[key] for key in ("events", "skipped", "arms", "ctr")}
    for row in result.results:
        found |= {f"{row.policy}: {key}": getattr(row, key) for key in ("matched", "clicks", "ctr")}
    return found


def scores_as_it_learns(policy):
    """A policy's scores now, and after some more lessons, which bring out all of its state."""
    arms = [{"id": name, "features": {"item.length": size}} for name, size in _TOPICS.items()]
    draw, found = random.Random(1).random, []
    for lessons in (0, 60):
        for _ in range(lessons):
            policy.learn({"user.age": draw()}, arms[int(4 * draw())], float(draw() < 0.3))
        context = {"user.age": 0.4, "user.device": "phone"}
        found += policy.decide(context, arms, event=1).scores.values()
    return found
