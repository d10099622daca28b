"""Questions about columns in which lower may be better."""

from collections.abc import Iterator, Sequence

import numpy as np

from replay.diagnostics.columns import Column
from replay.logs import Log
from replay.logs.reading import quoted

_COSTS = {"cost", "costs", "loss", "losses"}
_UNWANTED = _COSTS | {"latency", "error", "errors", "regret", "penalty", "delay", "expense"}
_UNWANTED |= {"churn", "churned", "bounce", "bounced", "unsubscribe", "unsubscribed", "failure"}
_TURNED_ROUND = {"neg", "negative", "negated", "minus", "no", "not", "saved", "saving", "savings"}


def cost_warnings(log: Log, columns: Sequence[Column]) -> Iterator[str]:
    if log.is_cost:
        return
    reward = Column(log.columns.get("reward", ""), "unused", np.empty(0))
    if not _UNWANTED.isdisjoint(reward.words) and _TURNED_ROUND.isdisjoint(reward.words):
        yield (
            f"The reward {quoted(reward.name)} is named like a cost, but higher is taken as "
            f"better. If lower is better, pass --cost {reward.as_argument} in place of --reward."
        )
        return
    for column in columns:
        if column.source == "unused" and column.is_number and column.name.lower() in _COSTS:
            yield (
                f"The column {quoted(column.name)} is not counted against the reward. To compare "
                f"policies by it, where lower is better, pass --cost {column.as_argument}."
            )
