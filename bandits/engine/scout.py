"""A spare thread runs a little ahead of a replay, and screens its events for it."""

from typing import Any

from bandits.batch import Batch
from bandits.draws import mix
from bandits.engine.choice import SCORING
from bandits.engine.loops import Run
from bandits.engine.rejection import Contest, sure_winner
from bandits.engine.reports import MOST_ITEMS, STRIDE, Reports
from bandits.engine.screen import NoScreen, Screen
from bandits.jit import bare_kernel
from bandits.models.base import Model
from bandits.models.disjoint import Disjoint
from bandits.policies.rules import Rule

# Leads, in steps. With less, the replay gets there first. With more, lessons outdate the reports.
_LEAST_LEAD, _FRESH_LEAD, _MOST_LEAD = 16, 40, 256
_SMALLEST_POOL = 16  # with fewer arms, most have a lesson before a report is read


class Scout:
    """The replay calls `follow` and `rest` around its loop. Another thread may call `work`."""

    def __init__(self, rule: Rule) -> None:
        self._rule = rule
        self._task: tuple[Any, ...] | None = None
        self._is_loaded = False

    def follow(self, model: Model, screen: Screen | NoScreen, batch: Batch, run: Run) -> Reports:
        # In any other model, one arm's lesson changes the scores of the others.
        if not (isinstance(model, Disjoint) and isinstance(screen, Screen)):
            return Reports.create(0)
        pays = screen.usable and run.contest.lazy and len(run.scores) >= _SMALLEST_POOL
        pays = pays and len(batch.item_keys) <= MOST_ITEMS
        reports = Reports.create(len(run.order) if pays else 0)
        task = model, screen, batch, run, reports
        if not self._is_loaded:  # now, so that timing does not decide which run compiles it
            self._perform(*task)
            self._is_loaded = True
        self._task = task if pays else None
        return reports

    def rest(self) -> None:
        self._task = None

    def work(self) -> bool:
        """Returns when the loop halts or stands still, and says whether it was of any use."""
        task = self._task
        return task is not None and self._perform(*task)

    def _perform(
        self, model: Model, screen: Screen, batch: Batch, run: Run, reports: Reports
    ) -> bool:
        own = run._replace(contest=Contest.create(len(batch.item_keys), len(run.scores), lazy=True))
        return _keep_ahead(self._rule, model, screen.onlooker(), batch, own, reports)


@bare_kernel
def _keep_ahead(
    rule: Rule, model: Model, screen: Screen, batch: Batch, run: Run, reports: Reports
) -> bool:
    start, turned_at, useful = 0, -1, False
    while True:
        replay_at, lessons = reports.announced()
        if replay_at < 0:
            return useful
        lead = start - replay_at
        if lead > _MOST_LEAD:
            if replay_at == turned_at or not useful:
                return False  # Going over the same events again would only take up a core.
            turned_at = replay_at
        if not _LEAST_LEAD <= lead <= _MOST_LEAD:
            start = replay_at + _FRESH_LEAD
        if start >= len(reports.by_step):
            return useful
        for step in range(start, min(start + STRIDE, len(run.order))):
            event, draw = run.order[step], mix(mix(run.seed, run.first_event + step), SCORING)
            winner = sure_winner(run.contest, rule, model, screen, batch, event, draw)
            reports.file(step, winner, lessons)
            useful |= winner >= 0
        start += STRIDE
