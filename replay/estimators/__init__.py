"""Estimators of a policy's mean reward, with the sums and the intervals that they share.

To add one, write a module like `ips` and list it here.
"""

import pkgutil
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from replay.estimators.base import Estimator

ESTIMATORS = {
    "replay": "replay.estimators.replay:REPLAY",
    "ips": "replay.estimators.ips:IPS",
    "snips": "replay.estimators.snips:SNIPS",
    "dr": "replay.estimators.dr:DR",
    "dm": "replay.estimators.dm:DM",
    "iips": "replay.estimators.rankings:IIPS",
    "rips": "replay.estimators.rankings:RIPS",
    "pi": "replay.estimators.rankings:PI",
}
OF_RANKINGS = ("iips", "rips", "pi")  # The default is the first that a log supports.


def estimator_of(name: str) -> "Estimator":
    return cast("Estimator", pkgutil.resolve_name(ESTIMATORS[name]))


def in_use(headline: str | None, ranked: bool = False) -> dict[str, "Estimator"]:
    """Every estimator, but those that need a reward model only if the headline's does."""
    if ranked:
        return {name: estimator_of(name) for name in (*OF_RANKINGS, "ips", "snips", "replay")}
    known = {name: estimator_of(name) for name in ESTIMATORS if name not in OF_RANKINGS}
    with_model = headline is not None and known[headline].needs_model
    return {name: each for name, each in known.items() if with_model or not each.needs_model}
