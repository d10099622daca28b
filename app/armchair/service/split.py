"""Which side of a trial serves a request, and the chance that its arm then had."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from armchair.service.live import LivePolicy
from armchair.service.sequence import GROUPS
from armchair.store.trials import Trial
from bandits.errors import InputError
from bandits.policy import Decision


def place(trial: Trial, user: str | None, event_id: str) -> tuple[bool, int]:
    """Whether it falls to the challenger, and its group. Each trial shuffles users afresh."""
    unit = f"{trial.id} event {event_id}" if user is None else f"{trial.id} user {user}"
    draw = int.from_bytes(hashlib.blake2b(unit.encode(), digest_size=8).digest())
    return draw < trial.share * 2**64, draw % GROUPS


class Served(NamedTuple):
    by: LivePolicy
    version: int
    decision: Decision


def serve(live: LivePolicy, context: Any, arms: Sequence[Any], key: int) -> Served:
    return Served(live, live.version, live.model.decide(context, arms, live.serving.explore, key))


def serve_in_trial(
    incumbent: LivePolicy,
    challenger: LivePolicy,
    share: float,
    challenged: bool,
    request: tuple[Any, Sequence[Any], int],
) -> Served:
    """One side's decision, with probabilities that a replay can rely on.

    The split is random, so a side's own probabilities are true of its events. That is enough while
    each side gives every arm a chance. Otherwise both sides score, and the chances are mixed.
    """
    mix = not 0 < incumbent.serving.explore <= challenger.serving.explore
    if not (mix or challenged):
        return serve(incumbent, *request)
    try:
        theirs = serve(challenger, *request)
    except InputError as error:  # Such as arms without features. Visitors must not see it.
        incumbent.note_failed_challenger(challenger.record.name, error)
        return serve(incumbent, *request)
    if not mix:
        return theirs
    ours = serve(incumbent, *request)
    pairs = zip(ours.decision.probabilities, theirs.decision.probabilities, strict=True)
    mixed = [min(1.0, (1 - share) * our + share * their) for our, their in pairs]
    served = theirs if challenged else ours
    decision = served.decision._replace(probability=mixed[served.decision.position])
    decision.probabilities = mixed
    return served._replace(decision=decision)
