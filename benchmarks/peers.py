"""Replay the first events of an R6B log with another library's LinUCB, and print the CTR.

    python benchmarks/peers.py NAME LOG.gz EVENTS

It runs in that library's own environment, so it imports nothing of Armchair's. The log's pool must
not change within those events, since two of the libraries take a fixed set of arms.
"""

import gzip
import itertools
import sys

import numpy as np

FEATURES = 136


def dense(user):
    x = np.zeros((1, FEATURES))
    x[0, [int(index) - 1 for index in user]] = 1.0
    return x


def open_bandit_pipeline(arms):
    from obp.policy import LinUCB

    policy = LinUCB(dim=FEATURES, n_actions=len(arms), epsilon=1.0, random_state=0)
    return (
        lambda user: arms[policy.select_action(dense(user))[0]],
        lambda user, arm, click: policy.update_params(arms.index(arm), click, dense(user)),
    )


def mabwiser(arms):
    from mabwiser.mab import MAB, LearningPolicy

    policy = MAB(arms, LearningPolicy.LinUCB(alpha=1.0, l2_lambda=1.0))
    policy.fit([arms[0]], [0], np.zeros((1, FEATURES)))  # it predicts only after a fit
    return (
        lambda user: policy.predict(dense(user)),
        lambda user, arm, click: policy.partial_fit([arm], [click], dense(user)),
    )


def river(arms):
    from river.bandit import LinUCBDisjoint

    policy = LinUCBDisjoint(alpha=1.0, beta=1.0, seed=0)
    return (
        lambda user: policy.pull(arms, context=dict.fromkeys(user, 1.0)),
        lambda user, arm, click: policy.update(arm, dict.fromkeys(user, 1.0), click),
    )


def main(name, path, count):
    clicks, choose = [], None
    with gzip.open(path, "rt") as lines:
        for line in itertools.islice(lines, int(count)):
            (_, shown, click), (_, *user), *pool = (part.split() for part in line.split("|"))
            if choose is None:
                choose, learn = PEERS[name]([arm for [arm] in pool])
            if choose(user) == shown:
                learn(user, shown, int(click))
                clicks.append(int(click))
    print(np.mean(clicks))


PEERS = {"obp": open_bandit_pipeline, "mabwiser": mabwiser, "river": river}

if __name__ == "__main__":
    main(*sys.argv[1:])
