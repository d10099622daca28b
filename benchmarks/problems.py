"""Uniformly logged problems of different kinds. All are simulated, or made from public data."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from sklearn import datasets

from bandits.arrays import Matrix
from bandits.batch import Sparse
from replay.events import Events
from replay.simulate import World


def r6(format: str, seed: int) -> list[Events]:
    return list(World(format, 400_000, seed).batches())


def frequent_rewards(seed: int) -> list[Events]:
    """Five arms, ten normal features and a 30% reward rate."""
    random = np.random.default_rng(seed)
    users = random.normal(size=(40_000, 10))
    logits = users @ random.normal(0, 0.25, (10, 5)) + random.normal(-0.95, 0.2, 5)
    return logged(random, users, random.random(logits.shape) < 1 / (1 + np.exp(-logits)))


def revenue(seed: int) -> list[Events]:
    """Six offers, skewed spending, and features in their own units: years, money, a Unix time."""
    random, count = np.random.default_rng(seed), 60_000
    hidden = random.normal(size=(count, 4))
    users = np.column_stack(
        [
            40 + 12 * hidden[:, 0],
            50_000 * np.exp(0.5 * hidden[:, 1]),
            random.poisson(np.exp(1 + 0.6 * hidden[:, 2])),
            hidden[:, 3] > 0,
            1.7e9 + 30 * np.arange(count),
        ]
    )
    logits = hidden @ random.normal(0, 0.4, (4, 6)) + random.normal(-2, 0.2, 6)
    buys = random.random(logits.shape) < 1 / (1 + np.exp(-logits))
    return logged(random, users, buys * random.lognormal(3.5, 0.6, logits.shape))


def classes(load: Callable[..., tuple[Matrix, Matrix]], events: int, seed: int) -> list[Events]:
    """Each class is an arm, and the right one earns 1. Rows are drawn with replacement."""
    random = np.random.default_rng(seed)
    features, labels = load(return_X_y=True)
    rows = random.integers(len(labels), size=events)
    return logged(random, features[rows], labels[rows, None] == np.unique(labels))


def logged(random: np.random.Generator, users: Matrix, rewards: Matrix) -> list[Events]:
    (count, width), arms = users.shape, rewards.shape[1]
    shown = random.integers(arms, size=count).astype(np.int32)
    columns = np.tile(np.arange(width, dtype=np.int32), count)
    events = Events(
        feature_names=[f"f{column}" for column in range(width)],
        contexts=Sparse(width * np.arange(count + 1), columns, users.astype(float).ravel()),
        item_ids=[f"arm{arm}" for arm in range(arms)],
        item_features=Sparse.empty(arms),
        pool_starts=np.array([0, arms]),
        pool_items=np.arange(arms, dtype=np.int32),
        pools=np.zeros(count, np.int32),
        shown=shown,
        rewards=rewards[np.arange(count), shown].astype(float),
    )
    return [events]


def close_arms(seed: int) -> list[Events]:
    """Arms at 4, 5 and 6% and no context. A replay matches about 10,000 of its events."""
    random = np.random.default_rng(seed)
    return logged(random, np.zeros((30_000, 0)), random.random((30_000, 3)) < [0.04, 0.05, 0.06])


def middle_aged(seed: int, count: int = 100_000) -> list[Events]:
    """One arm earns 10% from the middle third of ages and 2% from the rest, and another the
    reverse. So 10% is possible. A second feature is noise.
    """
    random = np.random.default_rng(seed)
    age, income = random.uniform(18, 78, count), random.lognormal(10, 0.5, count)
    suited = np.column_stack([abs(age - 48) < 10, abs(age - 48) >= 10])
    clicks = random.random(suited.shape) < np.where(suited, 0.1, 0.02)
    return logged(random, np.column_stack([age, income]), clicks)


def short_lived(
    seed: int, count: int = 200_000, appeal: float = 0.5, taste: float = 0.0, own: float = 0.15
) -> list[Events]:
    """Ten articles on offer, each for 5,000 events. Users and articles have four features each.

    The last three arguments are the spreads in the log-odds of a click that come from an
    article's features, from those and the user's together, and from what no feature shows.
    """
    random, pools = np.random.default_rng(seed), np.arange(count) // 500
    users, articles = random.normal(size=(count, 4)), random.normal(size=(pools[-1] + 10, 4))
    shown = pools + random.integers(10, size=count)
    logits = -3.2 + appeal * articles @ random.choice([-0.5, 0.5], 4)
    logits += own * random.normal(size=len(articles))
    liked = users @ random.choice([-0.25, 0.25], (4, 4))
    logits = logits[shown] + taste * (liked * articles[shown]).sum(axis=1)
    [events] = logged(random, users, (random.logistic(size=count) < logits)[:, None])
    columns = np.tile(np.arange(4, 8, dtype=np.int32), len(articles))
    changed = replace(
        events,
        feature_names=[*events.feature_names, *(f"a{column}" for column in range(4))],
        item_ids=[f"article{number}" for number in range(len(articles))],
        item_features=Sparse(4 * np.arange(len(articles) + 1), columns, articles.ravel()),
        pool_starts=10 * np.arange(pools[-1] + 2),
        pool_items=(np.arange(pools[-1] + 1)[:, None] + np.arange(10)).ravel().astype(np.int32),
        pools=pools.astype(np.int32),
        shown=shown.astype(np.int32),
    )
    return [changed]


PROBLEMS: dict[str, Callable[[int], list[Events]]] = {
    "R6A, simulated": partial(r6, "r6a"),
    "R6B, simulated": partial(r6, "r6b"),
    "30% rewards, simulated": frequent_rewards,
    "Revenue, unscaled, simulated": revenue,
    "Digits": partial(classes, datasets.load_digits, 20_000),
    "Digits, pixels from 0 to 1": partial(
        classes,
        lambda **_: (datasets.load_digits().data / 16, datasets.load_digits().target),
        20_000,
    ),
    "Breast cancer": partial(classes, datasets.load_breast_cancer, 2_000),
    "Wine": partial(classes, datasets.load_wine, 2_000),
    "Iris": partial(classes, datasets.load_iris, 2_000),
}
