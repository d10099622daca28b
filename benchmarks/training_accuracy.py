"""`train` against ridge, scikit-learn's boosted trees and Vowpal Wabbit, on public sets.

python -m benchmarks.training_accuracy [SEEDS]

Each set is shuffled. Four fifths make a uniform log, and accuracy is on the other fifth.
It needs what `benchmarks.public_sets` does, and `pip install vowpalwabbit`.
"""

import sys

import numpy as np
import vowpalwabbit
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge
from sklearn.preprocessing import StandardScaler

from armchair import train
from benchmarks import public_sets

MOST_FRESH = 4000


def by_train(log, fresh, arms):
    policy = train(log, threads=1).policy
    ids, names = [f"arm{arm}" for arm in range(arms)], log[0].feature_names
    return [policy.decide(dict(zip(names, row, strict=True)), ids).position for row in fresh]


def by_regressions(make, features, events, fresh, arms):
    """One for each arm, on the rows that showed it."""
    showed = [events.shown == arm for arm in range(arms)]
    models = [make().fit(features[rows], events.rewards[rows]) for rows in showed]
    return np.argmax([model.predict(fresh) for model in models], axis=0)


def by_vowpal(features, events, fresh, arms):
    def example(row, shown=None, reward=0.0):
        context = " ".join(f"f{column}:{x:.5g}" for column, x in enumerate(row) if x)
        label = f"0:{-reward}:{1 / arms} "
        return [f"shared |u {context}", *(f"{label * (a == shown)}|a a{a}" for a in range(arms))]

    learner = vowpalwabbit.Workspace("--cb_adf -q ua --quiet")
    for row, shown, reward in zip(features, events.shown.tolist(), events.rewards, strict=True):
        learner.learn(example(row, shown, reward))
    return [np.argmin(learner.predict(example(row))) for row in fresh]


def accuracies(name, seed):
    random = np.random.default_rng(seed)
    features, classes = public_sets.load(name)
    order, arms = random.permutation(len(classes)), classes.max() + 1
    seen, unseen = order[: len(order) * 4 // 5], order[len(order) * 4 // 5 :][:MOST_FRESH]
    log = public_sets.uniform_log(features[seen], classes[seen], random)
    # The rivals get scaled features, which ridge and Vowpal Wabbit need.
    scaled = StandardScaler().fit(features[seen]).transform(features)
    given = scaled[seen], log[0], scaled[unseen], arms
    choices = [
        by_train(log, features[unseen].tolist(), arms),
        by_regressions(Ridge, *given),
        by_regressions(HistGradientBoostingRegressor, *given),
        by_vowpal(*given),
    ]
    return [np.mean(np.array(each) == classes[unseen]) for each in choices]


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 3
    print("| Set | train | Ridge | Boosted trees | Vowpal Wabbit |\n|---|--:|--:|--:|--:|")
    for name in public_sets.NAMES:
        means = np.mean([accuracies(name, seed) for seed in range(seeds)], axis=0)
        print(f"| {name} | {' | '.join(f'{each:.3f}' for each in means)} |", flush=True)
