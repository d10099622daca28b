"""Checks a log's assumptions as its batches go by. No policy is needed."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from replay.diagnostics.assumptions import Assumption, settled
from replay.diagnostics.columns import Column, columns_of
from replay.diagnostics.costs import cost_warnings
from replay.diagnostics.leaks import check_leaks
from replay.diagnostics.order import check_order, sorted_by
from replay.diagnostics.outcomes import check_outcomes
from replay.diagnostics.randomness import check_randomness
from replay.diagnostics.rows import Rows
from replay.diagnostics.sample import Sample
from replay.diagnostics.sampling import check_sampling
from replay.diagnostics.slicings import by_column, by_time
from replay.diagnostics.totals import check_totals
from replay.diagnostics.users import check_users
from replay.events import Events
from replay.logs import Log
from replay.logs.unread import Others
from replay.memory import release_memory

_SKEW_WEIGHTS = {"sampling", "independence", "propensities"}


class Checks:
    """Give `add` every batch of the log, in order, and then ask for `assumptions`.

    `assume` names the failures to overrule. Set `fitted` where the batches' propensities are
    estimates. `note` adds an entry that was worked out elsewhere.
    """

    def __init__(self, log: Log, assume: Collection[str] = (), fitted: bool = False) -> None:
        self._log, self._assume, self._fitted = log, assume, fitted
        self._sample = Sample()
        self._noted: list[Assumption] = []
        self._found: list[Assumption] | None = None
        self._questions: list[str] = []
        self._has_users = False

    def add(self, events: Events, others: Others = None) -> None:
        """`others` are the batch's rows of the columns that no option uses."""
        self._sample.add(events, others)
        self._found = None

    def note(self, assumption: Assumption) -> None:
        """Of entries with one name, the gravest is kept."""
        self._noted.append(assumption)

    def assumptions(self) -> list[Assumption]:
        """Those with a `doubt` withhold the verdict."""
        if self._found is None:
            self._found = self._examine() if self._sample.seen else []
        return settled([*self._noted, *self._found], self._assume)

    def warnings(self) -> list[str]:
        """What the checks have to say besides `assumptions`, and which of those were overruled."""
        found = self.assumptions()
        overruled = [each.text for each in found if each.status == "assumed"]
        return [*(each.warning for each in found if each.warning), *self._questions, *overruled]

    def vouches_for_weights(self) -> bool:
        """Whether a mean weight far from 1 is news, and not the work of users or a known fault."""
        faults = [each.name for each in self.assumptions() if each.status in ("failed", "assumed")]
        return not self._has_users and _SKEW_WEIGHTS.isdisjoint(faults)

    def _examine(self) -> list[Assumption]:
        release_memory()
        piece = self._sample.whole()
        release_memory()
        columns = columns_of(piece)
        self._questions = list(cost_warnings(self._log, columns))
        rows = Rows.of(piece, self._sample.share)
        self._has_users = rows.users is not None
        return list(self._check(rows, columns))

    def _check_totals(self, rows: Rows, columns: list[Column]) -> Assumption | None:
        names = self._log.columns
        if rows.weights is not None and "weight" in names:  # an easy slip for --trials
            columns = [*columns, Column(names["weight"], "unused", rows.weights)]
        return check_totals(rows, columns, Column(names.get("reward", ""), "unused", rows.rewards))

    def _check(self, rows: Rows, columns: list[Column]) -> Iterator[Assumption]:
        """Each check goes on as if those before had been repaired, so one fault fails one check."""
        if totals := self._check_totals(rows, columns):
            yield totals
        sampling, weights = check_sampling(rows, columns)
        if weights:
            rows = replace(rows, weights=weights.values)
            columns = [each for each in columns if each.name != weights.name]
        independence, users = check_users(rows, columns)
        rows = rows if users is None else replace(rows, users=users)
        order = sorted_by(rows)
        yield from (sampling, independence, check_order(order))

        known = [by_column(each) for each in columns if each.came_first]
        context, leaks = check_leaks(rows, known)
        known = [each for each in known if not any(each is leak for leak in leaks)]
        yield context
        time = self._log.columns.get("time")
        clocks = [each for each in columns if each.is_time and np.ptp(each.values)]
        if order and rows.times is None and clocks:  # Sorted rows do not tell the time.
            rows, time = replace(rows, times=clocks[0].values), clocks[0].name
        if order == "reward" and rows.times is None:
            yield Assumption("outcomes", "untestable", "The rows are not in time order.")
        else:
            known.insert(0, by_time(rows, time))
            yield check_outcomes(rows)
        yield from check_randomness(rows, known, columns, self._fitted, not self._log.is_ranked)
