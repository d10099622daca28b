"""Whether the rows are a fair sample, or a column says how many events each stands for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bandits.arrays import Vector
from replay.diagnostics.assumptions import Assumption, failed
from replay.diagnostics.columns import Column
from replay.diagnostics.rows import Rows
from replay.logs.reading import quoted

_SAMPLED = {"sample", "sampling", "sampled", "downsample", "downsampling", "subsample"}
_CODES = {"position", "pos", "rank", "slot", "page", "status", "code", "type", "step", "level"}
_LEAST_ROWS = 10  # with a reward, and with none
_MOST_RATES = 64  # A sampler has few rates, and an outcome such as a share watched has many.
_MATERIALLY = 1.1


def check_sampling(rows: Rows, columns: Sequence[Column]) -> tuple[Assumption, Column | None]:
    """With the weights that were found, if any."""
    if rows.weights is not None:
        return Assumption("sampling", "held", "Each row counts as its weight says."), None
    for column in columns:
        if not column.is_number or column.values.min() <= 0 or np.ptp(column.values) == 0:
            continue
        name, is_rate = quoted(column.name), column.values.max() <= 1
        weights = 1 / column.values if is_rate else column.values
        if evidence := _by_reward(rows, column, weights) or _by_name(column):
            repair = f"pass --weight {column.as_argument}"
            if is_rate:
                repair = f"pass --weight with a column of 1 ÷ {name}"
            doubt = f"its rows look thinned: {name} {evidence}; {repair}"
            return failed("sampling", doubt), replace(column, values=weights)
    if any(column.source == "unused" or column.is_number for column in columns):
        return Assumption("sampling", "held", "No column looks like a sampler's weights."), None
    text = "The log has no column by which to tell whether some rows were left out."
    return Assumption("sampling", "untestable", text), None


def _by_reward(rows: Rows, column: Column, weights: Vector) -> str | None:
    """A sampler keeps the rows with a reward at one rate, most often all, and fewer of the rest."""
    rewarded = rows.rewards != 0
    kept, thinned = weights[rewarded], weights[~rewarded]
    if min(len(kept), len(thinned)) < _LEAST_ROWS or thinned.mean() < _MATERIALLY * kept.mean():
        return None
    is_named = not {"weight", "weights", "wt", "w", *_SAMPLED}.isdisjoint(column.words)
    if is_named:
        found = thinned.mean() > 1.5 * kept.mean() and np.median(thinned) > np.median(kept)
    else:
        # Were the column unrelated to the reward, hardly ever would every reward have its least.
        least = kept[0]
        by_chance = np.mean(weights == least) ** len(kept)
        found = np.ptp(kept) == 0 and thinned.min() >= least and by_chance < 1e-6
        found &= _CODES.isdisjoint(column.words)
        # One that runs through 1, 2, 3 without a reward is a count of something.
        most = 1 if least != 1 else 2 if thinned.min() == least else _MOST_RATES
        found &= len(np.unique(thinned)) <= most
    if not found:
        return None
    high, low = (np.mean(column.values[side]) for side in (rewarded, ~rewarded))
    return f"averages {high:.3g} where there is a reward and {low:.3g} where there is none"


def _by_name(column: Column) -> str | None:
    is_named = not _SAMPLED.isdisjoint(column.words[:-1])
    if is_named and column.words[-1] in ("weight", "rate"):
        return f"runs from {column.values.min():.3g} to {column.values.max():.3g}"
    return None
