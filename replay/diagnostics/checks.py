"""Checks a log's assumptions as its batches go by. No policy is needed."""

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING

import numpy as np

from replay.diagnostics.assumptions import Assumption, settled
from replay.diagnostics.log_checks import check_log
from replay.diagnostics.profile import Profile
from replay.events import Events
from replay.logs import Log

if TYPE_CHECKING:
    import polars as pl


class Checks:
    """Give `add` every batch of the log, in order, and then ask for `assumptions`.

    `assume` names the failures to overrule. Set `fitted` where the batches' propensities are
    estimates. `note` adds an entry that was worked out elsewhere.
    """

    def __init__(self, log: Log, assume: Collection[str] = (), fitted: bool = False) -> None:
        self._log, self._assume, self._fitted = log, assume, fitted
        self._profile = Profile()
        self._noted: list[Assumption] = []

    def add(self, events: Events, others: "pl.DataFrame | None" = None) -> None:
        """`others` are the batch's rows of the columns that no option uses."""
        odds = (
            events.pool_sizes * 1.0
            if events.propensities is None
            else 1 / events.propensities.clip(1e-30)
        )
        self._profile.add(events, np.ones(len(events)), odds, odds)

    def note(self, assumption: Assumption) -> None:
        """Of entries with one name, the gravest is kept."""
        self._noted.append(assumption)

    def assumptions(self) -> list[Assumption]:
        """Those with a `doubt` withhold the verdict."""
        return settled([*self._noted, *self._found()], self._assume)

    def _found(self) -> Iterator[Assumption]:
        for each in check_log(self._profile):
            if each.doubt:
                name = "order" if each.learners_only else "propensities"
                yield Assumption(name, "failed", each.warning, each.doubt, each.learners_only)
