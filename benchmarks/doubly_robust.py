"""Does DR err less than SNIPS on public classification sets that are turned into logs?

Run as `python -m benchmarks.doubly_robust [LOGS [SET...]]`; `public_sets` says what to install.
A classifier learns from 30% of a set. Each log shows a uniformly random class for up to 4,000 of
the other rows, none twice. The truth is what a policy's choices earn on those rows.
"""

import statistics
import sys
from dataclasses import replace

import numpy as np
from sklearn.linear_model import LogisticRegression

from bandits import create
from bandits.arrays import Matrix
from benchmarks import public_sets
from replay import evaluate

EVENTS = 4000
LEARNER = "linucb"


def errors(name: str, logs: int) -> Matrix:
    """By log, policy and estimator (SNIPS, DR): the classifier, the learner, then each arm."""
    features, classes = public_sets.load(name)
    features = (features - features.mean(axis=0)) / features.std(axis=0).clip(1e-9)
    shuffled = np.random.default_rng(0).permutation(len(classes))
    taught, rest = np.split(shuffled, [len(classes) * 3 // 10])
    classifier = LogisticRegression(max_iter=500).fit(features[taught], classes[taught])
    common = np.flatnonzero(np.bincount(classes) > 0.02 * len(classes))
    policies = ["column:name=classifier", LEARNER, *(f"fixed:arm=arm{arm}" for arm in common)]
    found = []
    for seed in range(logs):
        random = np.random.default_rng([seed, 1])
        rows = random.permutation(rest)[:EVENTS]
        [events] = public_sets.uniform_log(features[rows], classes[rows], random, classes.max() + 1)
        choices = classifier.predict(features[rows]).astype(np.int32)
        rewards = (classes[rows, None] == np.arange(len(events.item_ids))).astype(float)
        learned = create(LEARNER, seed=0).replay(events.batch, 0, None, None, rewards.ravel())
        truths = [np.mean(choices == classes[rows]), learned.expected.mean()]
        truths += rewards.mean(axis=0)[common].tolist()
        events = replace(events, choices={"classifier": choices})
        results = evaluate(events, policies, estimator="dr").results
        values = [[row.estimates[each]["value"] for each in ("snips", "dr")] for row in results]
        found.append(np.array(values) - np.array(truths)[:, None])
    return np.array(found)


def ratio(some: Matrix) -> float:
    snips, robust = np.sqrt(np.mean(some.reshape(-1, 2) ** 2, axis=0))
    return float(robust / snips)


def main(logs: str = "50", *names: str) -> None:
    print(
        f"| DR's error ÷ SNIPS's, {logs} logs each | Classifier | {LEARNER} | Fixed arms |", end=""
    )
    print(f" Bias of {LEARNER} ÷ spread |\n|---|--:|--:|--:|--:|")
    table = []
    for name in names or public_sets.NAMES:
        found = errors(name, int(logs))
        table.append([ratio(found[:, 0]), ratio(found[:, 1]), ratio(found[:, 2:])])
        bias = found[:, 1, 1].mean() / found[:, 1, 1].std(ddof=1)
        cells = " | ".join(f"{each:.2f}" for each in table[-1])
        print(f"| {name} | {cells} | {bias:+.2f} |", flush=True)
    means = " | ".join(f"{statistics.fmean(column):.2f}" for column in zip(*table, strict=True))
    print(f"| Mean | {means} | |")


if __name__ == "__main__":
    main(*sys.argv[1:])
