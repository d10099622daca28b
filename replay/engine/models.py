"""Puts fitted propensities and predicted rewards into the pass over a log."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from replay.diagnostics.checks import Checks
from replay.engine.run import Plan, Track
from replay.engine.steps import Step
from replay.events import Events
from replay.logs import Log
from replay.slices import predictions_for

if TYPE_CHECKING:
    from replay.learn.fitted import Fitted

_MAX_PREDICTIONS = 1 << 20  # in one step


class Models:
    """Does nothing, and imports nothing, in a run that needs no model."""

    def __init__(self, log: Log, checks: Checks, plan: Plan, fit_propensity: bool) -> None:
        self._log, self._checks, self._of_propensities = log, checks, fit_propensity
        self._of_rewards = any(each.needs_model for each in plan.estimators.values())
        self.are_needed = self._of_propensities or self._of_rewards

    @cached_property
    def _fitted(self) -> "Fitted":
        from replay.learn.fitted import Fitted

        return Fitted(self._log.batches(read_only=True), propensities=self._of_propensities)

    def fit(self) -> None:
        """The first call takes a pass over the log of its own, so make it before any other pass."""
        if self.are_needed:
            _ = self._fitted
        if self._of_propensities:
            self._checks.note(self._fitted.assumption)

    def with_propensities(self, events: Events, first: int) -> Events:
        if not self._of_propensities:
            return events
        return replace(events, propensities=self._fitted.propensities(events, first))

    def with_predictions(self, steps: Iterator[Step]) -> Iterator[Step]:
        for whole in steps:
            for step in whole.with_offers_up_to(_MAX_PREDICTIONS):
                events = step.events
                if self._of_propensities:
                    step = replace(step, gaps=self._fitted.gaps(events, step.first))
                if self._of_rewards:
                    predictions = self._fitted.predictions(events, step.first)
                    predicted = predictions_for(events, predictions, events.shown)
                    step = replace(step, predictions=predictions, predicted=predicted)
                yield step

    def check_overlap(self, track: Track) -> None:
        """Withhold the verdict if the policy went where the log never did."""
        if not self._of_propensities or track.error:
            return
        if failure := self._fitted.overlap(track.name, track.stranded):
            self._checks.note(failure)
