"""What is different in the pass over a log of rankings."""

from collections.abc import Iterator

import numpy as np

from bandits.arrays import Flags, Vector
from bandits.engine.slates import Ranked
from bandits.errors import InputError, UnsuitableError
from replay.diagnostics.checks import Checks
from replay.diagnostics.places import check_one_place_each
from replay.diagnostics.profile import Profile
from replay.engine.steps import Step
from replay.engine.thinning import Thinning
from replay.estimators import OF_RANKINGS
from replay.estimators.base import AtPlaces, Outcome
from replay.estimators.rankings import NEED_PREFIXES
from replay.logs import Log
from replay.options import Options
from replay.places import as_rows

_NOTHING = np.empty(0)


def check_options(log: Log, options: Options) -> None:
    name = options.estimator
    if not log.is_ranked:
        if name in OF_RANKINGS:
            raise InputError(
                f"--estimator {name} is for rankings, and this log is read as single choices. "
                "Name its columns with --slate and --position, or leave out --estimator."
            )
    elif name in ("replay", "dr", "dm"):
        raise InputError(
            f"--estimator {name} is for single choices, and this is a log of rankings. "
            "Choose from iips, rips, pi, ips and snips, or leave it out."
        )
    elif options.fit_propensity:
        raise InputError(
            "--fit-propensity is for single choices, and this is a log of rankings. Name each "
            "arm's chance at its position with --propensity."
        )
    elif options.bootstrap:
        raise InputError(
            "--bootstrap is for single choices, and this is a log of rankings. To see how runs "
            "differ, use --seeds."
        )


def ranked_steps(
    log: Log, profile: Profile, checks: Checks, estimator: str | None
) -> Iterator[Step]:
    thinning = Thinning()
    for events, others in log.with_others():
        places, first = events.places, profile.tally.entries
        assert places is not None
        weights = np.ones(len(events)) if events.weights is None else events.weights
        importance = weights / places.propensities[places.starts[:-1]]
        arms = profile.add(events, weights, importance)
        profile.places.require(estimator)
        check_one_place_each(checks, events, others, first)
        _, teachable = thinning.thin(as_rows(events, contexts=False), 1 / places.propensities)
        yield Step(
            events,
            first,
            log.progress,
            profile.extent,
            weights,
            importance,
            arms[places.starts[:-1]],
            place_arms=arms,
            place_teachable=np.ones(len(places), np.bool_) if teachable is None else teachable,
        )


def teachable_rows(step: Step) -> Flags:
    places, rows = step.events.places, step.place_teachable
    assert places is not None and rows is not None
    return rows if step.teachable is None else rows & step.teachable[places.slates]


def outcome_of(step: Step, ranked: Ranked, draws: bool, estimator: str | None) -> Outcome:
    places = step.events.places
    assert places is not None
    needs_prefixes = estimator in NEED_PREFIXES or np.isnan(places.marginals).any()
    if needs_prefixes and np.isnan(ranked.prefix_chances).any():
        raise UnsuitableError(
            f"{estimator or 'rips'} needs its chance of each ranking down to each place, and the "
            "column has each place's alone. Use --estimator iips, or a column of choices."
        )
    marginal = _ratios(ranked.chances, places.marginals)
    prefix = _ratios(ranked.prefix_chances, places.prefixes)
    last = places.starts[1:] - 1
    is_alone = (places.sizes == 1) & ~np.isnan(places.marginals[last])
    whole = np.where(is_alone, marginal[last], prefix[last]) * step.event_weights
    matched = (ranked.drawn == places.shown).astype(np.float64) if draws else ranked.chances
    rows = AtPlaces(places, matched, marginal, prefix)
    return Outcome(
        step.events.rewards, _NOTHING, whole, step.event_weights, _NOTHING, _NOTHING, rows
    )


def _ratios(chances: Vector, logged: Vector) -> Vector:
    return np.nan_to_num(chances / np.maximum(logged, 1e-30), copy=False)
