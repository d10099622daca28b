"""Uniformly logged problems of different kinds. All are simulated, or made from public data."""

from collections.abc import Callable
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
