"""Which side of a trial serves a request, and the chance that its arm then had."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from armchair.service.live import LivePolicy
from armchair.service.sequence import GROUPS
from armchair.store.trials import Trial
from bandits.errors import InputError
from bandits.policy import Decision, Ranking


def place(trial: Trial, user: str | None, event_id: str) -> tuple[bool, int]:
    """Whether it falls to the challenger, and its group. Each trial shuffles users afresh."""
    unit = f"{trial.id} event {event_id}" if user is None else f"{trial.id} user {user}"
    draw = int.from_bytes(hashlib.blake2b(unit.encode(), digest_size=8).digest())
    return draw < trial.share * 2**64, draw % GROUPS


class Layout(NamedTuple):
    """The places that a ranking is to fill."""

    size: int
    excluded: list[list[str]] | None = None
    """By place, the ids that it must not show."""
    slots: list[str] | None = None
    """The client's names for the places."""


class Asked(NamedTuple):
    context: Any
    arms: Sequence[Any]
    key: int
    """Random draws follow from it."""
    layout: Layout | None
    """None for a single choice."""


class Served(NamedTuple):
    by: LivePolicy
    version: int
    decision: Decision | Ranking


def serve(live: LivePolicy, asked: Asked) -> Served:
    context, arms, key, layout = asked
    model, explore = live.model, live.serving.explore
    if layout is None:
        return Served(live, live.version, model.decide(context, arms, explore, key))
    ranking = model.rank(context, arms, layout.size, explore, key, layout.excluded)
    return Served(live, live.version, ranking)


def serve_in_trial(
    incumbent: LivePolicy, challenger: LivePolicy, share: float, challenged: bool, asked: Asked
) -> Served:
    """One side's decision, with probabilities that a replay can rely on.

    The split is random, so a side's own probabilities are true of its events. That is enough while
    each side gives every arm a chance. Otherwise both sides score, and the chances are mixed.
    """
    mix = not 0 < incumbent.serving.explore <= challenger.serving.explore
    side, other = (challenger, incumbent) if challenged else (incumbent, challenger)
    try:
        served = serve(side, asked)
        if not mix:
            return served
        others_share = 1 - share if challenged else share
        return served._replace(decision=_mixed(served.decision, other, others_share, asked))
    except InputError as error:  # Such as arms without features. Visitors must not see it.
        served = serve(incumbent, asked)  # If the request is at fault, this raises too.
        incumbent.note_failed_challenger(challenger.record.name, error)
        return served


def _mixed(
    made: Decision | Ranking, other: LivePolicy, share: float, asked: Asked
) -> Decision | Ranking:
    """The same decision, with its chances over both sides. `share` is the other side's."""

    def blend(ours: list[float], theirs: list[float]) -> list[float]:
        return [min(1.0, (1 - share) * a + share * b) for a, b in zip(ours, theirs, strict=True)]

    context, arms, key, layout = asked
    model, explore = other.model, other.serving.explore
    if isinstance(made, Ranking):
        same = model.rank_as(made, context, arms, explore, key, layout and layout.excluded)
        ours, theirs = made.probabilities, same.probabilities
        return made._replace(
            probabilities=blend(ours, theirs) if ours and theirs else None,
            prefix_probabilities=blend(made.prefix_probabilities, same.prefix_probabilities),
        )
    chances = blend(made.probabilities, model.decide(context, arms, explore, key).probabilities)
    decision = made._replace(probability=chances[made.position])
    decision.probabilities = chances
    return decision
