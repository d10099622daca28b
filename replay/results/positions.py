"""A result's figures for each place of a ranking."""

import numpy as np

from bandits.arrays import Matrix
from replay.engine.run import Track
from replay.estimators.by_place import LISTED
from replay.estimators.intervals import mean_interval, ratio_interval, weight_gap
from replay.estimators.moments import Moments
from replay.results.judge import Judge
from replay.results.result import Json
from replay.wording import COST

_MOST_ARMS = 3


def of_the_log(judge: Judge) -> Json:
    found, places = [], judge.profile.places
    for place, sums in _listed(judge):
        interval = ratio_interval(sums, judge.profile.places.scale)
        figures = {"ctr": interval.value, "ci95": list(interval.bounds())}
        found.append({"position": place + 1, "events": round(sums.nonzero), **_own(judge, figures)})
    metric = "CTR" if places.are_clicks and judge.metric != COST else judge.metric
    return {"places": places.depth, "positions": found, "position_metric": metric}


def positions_of(judge: Judge, track: Track) -> list[Json]:
    """The mean reward at each place, over the events that have it, and the arms chosen there."""
    table, found = judge.place_table(track), []
    for place, own in _listed(judge):
        sums, figures = _moments(table.moments, place), {"ctr": None, "ci95": None}
        if sums.ww:
            value = sums.wr / own.w
            squares = max(sums.wwrr, sums.ww * sums.wrr / sums.w) - value**2 * own.ww
            variance, unseen = max(squares, 0.0) / own.w**2, max(-weight_gap(sums, own.w), 0.0)
            interval = mean_interval(
                value, variance, sums, judge.profile.places.scale, own.w, unseen
            )
            bounds = interval.widened(judge.design_effect(track)).bounds()
            figures = {"ctr": value, "ci95": list(bounds)}  # type: ignore[dict-item]
        arms = table.arms[place] if place < len(table.arms) else np.zeros(0)
        choices = judge.profile.arms.shares(arms, _MOST_ARMS)
        found.append(
            {"position": place + 1, **_own(judge, figures), "ess": sums.ess, "choices": choices}
        )
    return found


def _listed(judge: Judge) -> list[tuple[int, Moments]]:
    table = judge.profile.places.moments
    return [(place, _moments(table, place)) for place in table[:LISTED, 0].nonzero()[0].tolist()]


def _moments(table: Matrix, place: int) -> Moments:
    return Moments.of(table[place : place + 1])


def _own(judge: Judge, figures: Json) -> Json:
    """A place has no figures of its own where one reward is for the whole slate."""
    return dict.fromkeys(figures) if judge.profile.places.pooled else figures
