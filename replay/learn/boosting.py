"""Gradient-boosted trees, by LightGBM (Ke and others, 2017), which is imported on first use."""

import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from bandits.arrays import Vector
from bandits.errors import InputError
from replay.learn.matrix import Features

# "cross_entropy" takes any target from 0 to 1. "multiclass" needs `num_class`.
Objective = Literal["regression", "cross_entropy", "multiclass"]

_SETTINGS = {
    "learning_rate": 0.1,
    "num_leaves": 31,
    "min_data_in_leaf": 20,
    "deterministic": True,
    "force_col_wise": True,  # else it times both ways and takes the faster, which varies
    "seed": 0,
    "verbosity": -1,
}
_ROUNDS_PER_LOOK = 3


class Examples(NamedTuple):
    features: Features
    targets: Vector
    weights: Vector | None = None
    offsets: Any = None  # raw scores that the trees start from; `predict` does not add them

    def take(self, which: Any) -> "Examples":
        parts: list[Any] = [None if part is None else part[which] for part in self]
        return Examples(*parts)


class Trees:
    """`booster` is LightGBM's own object."""

    def __init__(self, booster: Any, threads: int = 1) -> None:
        self.booster, self._threads = booster, threads

    @classmethod
    def from_text(cls, text: str, threads: int = 1) -> "Trees":
        return cls(_lightgbm().Booster(model_str=text), threads)

    def to_text(self) -> str:
        return str(self.booster.model_to_string())

    def predict(self, features: Features, raw: bool = False) -> Any:
        """A figure for each row, or a row of them for "multiclass". `raw` is before the link."""
        return self.booster.predict(_padded(features), raw_score=raw, num_threads=self._threads)


def boost(
    examples: Examples,
    held_out: Examples | None,
    objective: Objective = "regression",
    *,
    categorical: Sequence[int] = (),
    rounds: int = 300,
    patience: int = 10,
    threads: int = 1,
    **settings: Any,
) -> Trees:
    """Add trees until `patience` rounds bring no gain on `held_out`, and keep the best round.

    `categorical` columns hold codes from 0, or -1 for none. `settings` are LightGBM's own.
    """
    lightgbm = _lightgbm()
    chosen = {**_SETTINGS, "objective": objective, "num_threads": threads, **settings}

    taught = _dataset(examples, chosen, categorical)
    if held_out is None or not len(held_out.targets):
        return Trees(lightgbm.train(chosen, taught, rounds), threads)
    stopping = lightgbm.early_stopping(patience, verbose=False)
    judged = [_dataset(held_out, chosen, categorical, taught)]
    return Trees(lightgbm.train(chosen, taught, rounds, judged, callbacks=[stopping]), threads)


def boost_together(
    pairs: Iterable[tuple[Examples, Examples]],
    objective: Objective = "regression",
    *,
    rounds: int = 300,
    patience: int = 10,
    threads: int = 1,
    tick: Callable[[float], None] = lambda share: None,
    **settings: Any,
) -> tuple[list[Trees], int]:
    """As `boost` for each pair, but all stop at once, by their total loss on the held-out rows.

    Returns the round that was best too; the forests go on a little past it.
    """
    lightgbm, boosters, sizes = _lightgbm(), [], []
    chosen = {**_SETTINGS, "objective": objective, "num_threads": threads, **settings}
    for examples, held_out in pairs:
        taught = _dataset(examples, chosen)
        boosters.append(lightgbm.Booster(chosen, taught))
        sizes.append(len(held_out.targets) if held_out.weights is None else held_out.weights.sum())
        if sizes[-1]:
            boosters[-1].add_valid(_dataset(held_out, chosen, (), taught), "held out")
    best, least = 0, np.inf
    for done in range(_ROUNDS_PER_LOOK, rounds + 1, _ROUNDS_PER_LOOK):
        loss = 0.0
        for booster, size in zip(boosters, sizes, strict=True):
            for _ in range(_ROUNDS_PER_LOOK):
                booster.update()
            loss += size and size * booster.eval_valid()[0][2]
        if loss < least:
            best, least = done, loss
        elif done - best >= patience:
            break
        tick(done / rounds)
    return [Trees(booster.free_dataset(), threads) for booster in boosters], best


def _dataset(
    some: Examples, settings: dict[str, Any], categorical: Sequence[int] = (), reference: Any = None
) -> Any:
    return _lightgbm().Dataset(
        _padded(some.features),
        some.targets,
        reference=reference,
        weight=some.weights,
        init_score=some.offsets,
        categorical_feature=list(categorical),
        params=settings,
    )


def _padded(features: Features) -> Features:
    """LightGBM refuses a table with no column."""
    return features if features.shape[1] else np.zeros((features.shape[0], 1))


def _lightgbm() -> Any:
    # OpenMP's threads spin as they wait, which all but stops a fit on a busy machine.
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    try:
        import lightgbm
    except OSError as error:
        raise InputError(
            f"Trees are fitted by LightGBM, which needs the OpenMP library ({error}). Install it: "
            "`apt-get install libgomp1` on Debian or Ubuntu, `dnf install libgomp` on Fedora, "
            "`brew install libomp` on macOS."
        ) from None
    return lightgbm
