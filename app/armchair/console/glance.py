"""The answer that heads a live policy's page: is it working, and by how much?"""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from armchair.console.comparison import Comparison
from armchair.service.shapes import Period, PolicyState, VersionState
from replay.report.templating import share
from replay.wording import counted, listed

_QUIET = timedelta(hours=1)
_ATTENTION = "! Needs attention"
_ANOTHER_MODEL = ("promotion", "upload", "rollback", "settings")  # A takeover is its trial's own.
_GOOD, _WARY, _PLAIN = "winner", "unanswerable", ""  # the styles of a replay's verdict


class Glance(NamedTuple):
    style: str
    badge: str
    sentence: str
    quiet_since: datetime | None = None


def glance(
    policy: PolicyState,
    versus: Comparison | None,
    challenging: Sequence[str],
    periods: Sequence[Period],
    versions: Sequence[VersionState],
    now: datetime,
) -> Glance:
    answer = _of_a_trial(policy.name, versus, versions) if versus else _alone(policy, challenging)
    if periods and not challenging:
        end = periods[-1].start + timedelta(seconds=periods[-1].seconds)
        if now - end > _QUIET:
            answer = answer._replace(style=_WARY, badge="! No recent traffic", quiet_since=end)
    return answer._replace(style=_WARY, badge=_ATTENTION) if policy.warnings else answer


def _alone(policy: PolicyState, challenging: Sequence[str]) -> Glance:
    if challenging:
        sentence = f"It takes a share of the traffic of {listed(challenging)}."
        return Glance(_PLAIN, "A challenger", sentence)
    if policy.warnings:
        return Glance(_WARY, _ATTENTION, "It may be learning the wrong thing. Read why below.")
    if not policy.decisions:
        return Glance(_PLAIN, "No traffic yet", "It is ready for its first request.")
    sentence = "It is serving. To see how much it gains, compare it with a challenger."
    return Glance(_PLAIN, "Not compared yet", sentence)


def _of_a_trial(name: str, versus: Comparison, versions: Sequence[VersionState]) -> Glance:
    trial, rival = versus.trial, versus.trial.policy
    if trial.ended and any(v.time > trial.ended and v.cause in _ANOTHER_MODEL for v in versions):
        sentence = f"It has had another model since the trial of {rival}, so start a new one."
        return Glance(_PLAIN, "Not compared yet", sentence)
    was = "was" if trial.ended else "is"
    if trial.status == "worse":
        sentence = f"{name} {was} ahead of {rival} by {versus.lead}."
        return Glance(_GOOD, "✓ Better than its challenger", sentence)
    if trial.status == "better":
        took_over = trial.ended and trial.decide
        verdict = (
            (_GOOD, "✓ The challenger took over")
            if took_over
            else (_WARY, f"! The challenger {was} better")
        )
        behind = "the earlier model" if took_over else name
        return Glance(*verdict, f"{rival} {was} ahead of {behind} by {versus.lead}.")
    if trial.ended:
        return Glance(_PLAIN, "≈ No verdict", f"The trial of {rival} ended with no side ahead.")
    sentence = f"{rival} takes {share(trial.share)} of the traffic. "
    if trial.events:
        sentence += f"After {counted(trial.events, 'event')}, neither side is clearly ahead."
    else:
        sentence += "No event has been counted yet."
    return Glance(_PLAIN, "≈ Too early to tell", sentence)
