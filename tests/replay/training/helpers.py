"""Small logs whose truth is known."""

import numpy as np
import polars as pl

ARMS = ["a", "b", "c"]
CONTEXT = ["age", "device", "noise"]


def visitors(count, seed=0):
    random = np.random.default_rng(seed)
    return pl.DataFrame(
        {
            "age": random.integers(18, 70, count),
            "device": random.choice(["phone", "desktop"], count),
            "noise": random.normal(size=count),
        }
    )


def planted(users):
    """Arm a is best, but for those over 40 on a phone, who prefer b."""
    rule = ((users["age"] > 40) & (users["device"] == "phone")).to_numpy()
    return np.column_stack([np.where(rule, 0.1, 0.5), np.where(rule, 0.7, 0.2), 0.2 + 0 * rule])


def flat(users):
    return np.tile([0.2, 0.4, 0.2], (len(users), 1))


def logged(truth, count=3000, seed=0, chances=None):
    """`chances` gives the logger's, by visitor and arm."""
    users, random = visitors(count, seed), np.random.default_rng(seed + 1000)
    table = np.full((count, 3), 1 / 3) if chances is None else chances(users)
    shown = (random.random((count, 1)) > table.cumsum(axis=1)[:, :-1]).sum(axis=1)
    each = np.arange(count), shown
    return users.with_columns(
        arm=np.array(ARMS)[shown],
        reward=(random.random(count) < truth(users)[each]).astype(int),
        propensity=table[each],
    )


def true_value(policy, truth, count=2000):
    users = visitors(count, 99)
    chosen = [ARMS.index(policy.choose(user, ARMS)) for user in users.iter_rows(named=True)]
    return truth(users)[np.arange(count), chosen].mean()
