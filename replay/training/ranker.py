"""Train a ranker: one model of every row's reward, with the row's position as a feature.

The model is served without that feature, so a score is what an arm would earn at the top. It is
judged by a replay of the rankings that were held out, and shipped as it was judged.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from bandits import CompiledPolicy, InputError
from bandits.arrays import Flags, Keys, Vector
from bandits.engine.vocabulary import Vocabulary
from bandits.models.frozen import Frozen
from bandits.policies.trained import Trained
from replay.diagnostics.assumptions import NAMES
from replay.diagnostics.checks import Checks
from replay.diagnostics.places import PlaceProfile, check_one_place_each
from replay.engine.rankings import check_options
from replay.engine.session import Progress
from replay.evaluator import evaluate
from replay.events import Events
from replay.learn.draws import draws
from replay.learn.matrix import Layout, Rows, collect
from replay.logs import Log
from replay.options import Resources
from replay.places import POSITION, as_rows, with_positions
from replay.slices import pick
from replay.training.options import TrainOptions
from replay.training.parts import FEWEST_EVENTS, FOLDS, Basis, Parts
from replay.training.ranker_summary import BEST_FIXED, MODEL, Fitted, summarise
from replay.training.result import Training
from replay.training.selection import Selection
from replay.training.space import Space

if TYPE_CHECKING:
    import polars as pl

Stage = Callable[[float, float], Progress]
Holding = Callable[[Keys, Vector], Flags]  # whether events with these users and times are held out

_STREAM = 1 << 20
_MOST_SLOTTED = 100_000  # arms


def train_ranker(
    log: Log, options: TrainOptions, resources: Resources, sample_mb: float, stage: Stage
) -> Training:
    check_options(log, options)
    checks, places = Checks(log, options.assume), PlaceProfile()
    slots: dict[str, int] = {}
    try:
        sample = collect(_rows(log, checks, places, slots, stage(0, 0.15)), sample_mb)
    except BaseException:
        log.stop()
        raise
    estimator = _estimator_for(places)
    for found in places.assumptions(estimator):
        checks.note(found)
    in_order = options.time is not None or not any(
        each.name == "order" and each.status == "failed" for each in checks.assumptions()
    )
    basis: Basis = "user" if "user" in log.columns else "time" if in_order else "random"
    parts, is_held_out = _divide(sample.rows, places.events, basis, options.seed)
    space = RankingSpace(sample.layout, parts.rows)
    if len(space.arms) < 2:
        raise InputError("The log shows only one arm, so there is no ranking to learn.")
    selection = Selection(space, len(parts.rows), resources.cores)
    only = None if options.learner == "auto" else options.learner
    learner = selection.run(parts.folds(), only, stage(0.15, 0.6))
    learned = selection.fit(learner, parts.for_fitting(), stage(0.6, 0.8))
    fits = {MODEL: learned.fit}
    if learner != "single_arm":
        fits[BEST_FIXED] = selection.fit("single_arm", parts.for_fitting(), stage(0.8, 0.8)).fit
    settings = Trained(learner=learner, arm_features=bool(sample.layout.arm_features))
    policies = {
        name: CompiledPolicy.frozen(settings, space.frozen(fit), Vocabulary(), 0, options.seed)
        for name, fit in fits.items()
    }
    result = evaluate(
        _HeldOut(log, is_held_out),
        policies,
        options.seed,
        progress=stage(0.8, 0.95),
        estimator=estimator,
        assume=NAMES,  # The checks that count have seen the whole log.
        threads=resources.threads,
    )
    tops = space.positions(parts.rows) == 0
    if slots:
        is_top = np.array([*(slots.get(arm) == 0 for arm in sample.layout.arms), False])
        tops = is_top[parts.rows.arms] if is_top[parts.rows.arms].any() else tops
    fitted = Fitted(settings, learned, space, selection, parts, tops, slots)
    return summarise(log, options, sample, checks, places, fitted, result)


class RankingSpace(Space):
    def __init__(self, layout: Layout, rows: Rows) -> None:
        super().__init__(layout, rows)
        stated = [
            name.removeprefix(POSITION) if POSITION in name else "" for name in layout.features
        ]
        self._positions = np.array([int(each) - 1 if each.isdecimal() else 0 for each in stated])

    def positions(self, rows: Rows) -> Vector:
        return np.asarray(rows.context @ self._positions).ravel()

    def choices(self, model: Frozen, rows: Rows, predicted: Vector) -> Vector:
        """Each offer's chance of the row's place, if arms are ranked by their scores at the top."""
        kept, events = 1.0 * (self._positions == 0), rows.offers[0]
        context = rows.context
        context = context @ sparse.diags(kept) if sparse.issparse(context) else context * kept
        scores = self.predict(model, replace(rows, context=context))
        order = np.lexsort((-scores, events))
        is_new = (np.diff(events, prepend=-1) != 0) | (np.diff(scores[order], prepend=0) != 0)
        groups = is_new.cumsum() - 1  # of ties
        ties = np.bincount(groups)[groups]
        above = (
            np.flatnonzero(is_new)[groups] - (rows.pool_sizes.cumsum() - rows.pool_sizes)[events]
        )
        places = np.minimum(self.positions(rows), rows.pool_sizes - 1)[events]
        chances = np.empty(len(order))
        chances[order] = ((above <= places) & (places < above + ties)) / ties
        return chances


class _HeldOut(Log):
    def __init__(self, log: Log, is_held_out: Holding) -> None:
        vars(self).update(vars(log))
        self._is_held_out = is_held_out

    def with_others(self, most: int = 0) -> Iterator[tuple[Events, "pl.DataFrame | None"]]:
        first = 0
        for events, _ in super().with_others(0):
            kept = np.flatnonzero(self._is_held_out(*_users_and_times(events, first)))
            first += len(events)
            if len(kept):
                yield pick(events, kept), None


def _rows(
    log: Log, checks: Checks, profile: PlaceProfile, slots: dict[str, int], tick: Progress
) -> Iterator[Events]:
    """A slate's rows have one user, so that they stay on one side of every split.

    Where one reward is for the whole slate, each place has arms of its own, which go into `slots`.
    """
    for events, others in log.with_others():
        places, first = events.places, profile.events
        assert places is not None
        profile.add(events, np.ones(len(events)) if events.weights is None else events.weights)
        profile.require(None)
        check_one_place_each(checks, events, others, first)
        users, times = _users_and_times(events, first)
        rows = as_rows(replace(events, users=users, times=times))
        tick(log.progress)
        if places.pooled and len(slots) < _MOST_SLOTTED:
            for row in np.unique(places.shown, return_index=True)[1].tolist():
                slots.setdefault(events.item_ids[places.shown[row]], int(places.positions[row]))
        yield rows if places.pooled else with_positions(rows, places.positions, first=1)


def _users_and_times(events: Events, first: int) -> tuple[Keys, Vector]:
    numbers = np.arange(first, first + len(events))
    return (
        -1 - numbers if events.users is None else events.users,
        numbers.astype(np.float64) if events.times is None else events.times,
    )


def _estimator_for(places: PlaceProfile) -> str:
    """The usual one, unless its assumption fails and rips can do without it."""
    names = places.supported()
    fails = any(each.name == "positions" and each.doubt for each in places.assumptions(names[0]))
    return "rips" if fails and "rips" in names else names[0]


def _divide(rows: Rows, events: int, basis: Basis, seed: int) -> tuple[Parts, Holding]:
    if events < FEWEST_EVENTS:
        raise InputError(
            f"The log has {events:,} rankings, and training needs at least {FEWEST_EVENTS}: some "
            "to learn from, and others to score the model. Log more."
        )
    latest = float(np.quantile(rows.times, FOLDS / (FOLDS + 1), method="lower"))
    if basis == "time" and np.mean(rows.times > latest) < 0.1:
        basis = "random"

    def is_held_out(users: Keys, times: Vector) -> Flags:
        return times > latest if basis == "time" else draws(users, _STREAM + seed) * (FOLDS + 1) < 1

    numbers = np.where(is_held_out(rows.users, rows.times), FOLDS, rows.folds(FOLDS, seed))
    if len(np.unique(numbers)) <= FOLDS:
        raise InputError(
            "The log has too few users to hold some out for scoring the model. "
            "Check that --user names a column of users, or log more."
        )
    return Parts(rows, numbers, basis), is_held_out
