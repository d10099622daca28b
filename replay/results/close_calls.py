"""Whether a learner leads another by its merit, or by the luck of one run.

A learner that settles early on the wrong arm is wrong for the rest of the log, which no variance
of single events can show. So where the verdict would rest on such a lead, both are run again.
"""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

from bandits import CompiledPolicy, InputError
from replay.adapters.candidates import Candidate
from replay.engine.run import Run, Track, cause_of
from replay.engine.session import Session
from replay.engine.variation import Variation
from replay.estimators.comparison import Comparison
from replay.results.judge import Judge
from replay.wording import listed

# Learners of different kinds are not run again if they are so many standard errors apart. The
# bound is wider on a short log, where it costs little to make sure.
_FAR, _FAR_IF_SHORT, _SHORT = 6.0, 12.0, 200_000
_MOST_RIVALS = 3
_ROUNDS = range(1, 5), range(5, 12), range(12, 24)  # the numbers of the variations
# A lead needs no further round if it holds at the first z, or fails at the second.
_SETTLED, _HOPELESS = 2.6, 0.7


class _Learner(NamedTuple):
    track: Track
    untrained: Candidate | None
    kind: type | None  # None for a user's own, which could be anything


def untrained_copies(candidates: Sequence[Candidate]) -> list[Candidate | None]:
    """Each candidate as it is now, where it has a rival and can be copied."""
    copies: list[Candidate | None] = [None] * len(candidates)
    for place, each in enumerate(candidates if len(candidates) > 1 else ()):
        with contextlib.suppress(InputError):
            copies[place] = each.for_reruns()
    return copies


def settle(
    session: Session, judge: Judge, runs: Sequence[Run], untrained: Sequence[Candidate | None]
) -> list[str]:
    """Give `reruns` to the tracks of the learners in a close call. Returns warnings."""
    learners = _close_call(judge, runs, untrained)
    if not learners:
        return []
    leader, *rivals = learners
    try:
        for numbers in _ROUNDS:
            _rerun(session, [leader, *rivals], numbers)
            rivals = [each for each in rivals if _lead(judge, leader, each).sign(_SETTLED) <= 0]
            if not rivals or any(not _lead(judge, leader, each).sign(_HOPELESS) for each in rivals):
                break
    except InputError as error:
        return [
            f"{leader.track.name} may lead {listed([each.track.name for each in rivals])} by the "
            f"luck of one run. They could not be run again to find out: {error}"
        ]
    lucky = [each.track.name for each in rivals if _lead(judge, leader, each).hidden_by_luck()]
    if not lucky:
        return []
    return [
        f"{leader.track.name} beat {listed(lucky)} in this run, but not surely in "
        f"{len(leader.track.reruns)} more with slightly different lessons. Its lead may be luck."
    ]


def _close_call(
    judge: Judge, runs: Sequence[Run], untrained: Sequence[Candidate | None]
) -> list[_Learner]:
    """A learner that seems to beat every candidate, and the learners that are near it."""
    if sum(run.track.lessons is not None for run in runs) < 2:
        return []
    found = [
        (estimate, _Learner(run.track, copy, _kind_of(run)))
        for run, copy in zip(runs, untrained, strict=True)
        if (estimate := judge.main_estimate(run.track))
    ]
    if len(found) < 2:
        return []
    (top, leader), *rest = sorted(found, key=lambda pair: -pair[0].interval.value)
    leads = [(judge.compare(top, estimate), rival) for estimate, rival in rest]
    if (
        leader.track.lessons is None
        or top.interval.value <= judge.own.interval.value
        or not all(lead.sign() for lead, _ in leads)
    ):
        return []
    far = _FAR_IF_SHORT if judge.profile.events <= _SHORT else _FAR
    # On a long log, luck can set learners of one kind any number of standard errors apart.
    near = [
        rival
        for lead, rival in leads
        if rival.track.lessons is not None and (rival.kind is leader.kind or not lead.sign(far))
    ]
    return [leader, *near[:_MOST_RIVALS]] if near else []


def _rerun(session: Session, learners: Sequence[_Learner], numbers: range) -> None:
    seed, tasks = session.options.seed, []
    for track, untrained, _ in learners:
        if untrained is None:
            raise InputError(f"{track.name} cannot be copied. Name its class, as py:module.Class.")
        tasks += [Variation(untrained, seed + each, session.plan, each) for each in numbers]
    outcomes = dict(session.perform(tasks, len(tasks)))
    tracks = []
    for place, task in enumerate(tasks):
        if isinstance(outcome := outcomes[place], Exception):
            raise InputError(f"{task.candidate.name}: {cause_of(outcome)}")
        tracks.append(outcome)
    for place, track in enumerate(tracks):
        learners[place // len(numbers)].track.reruns.append(track)


def _lead(judge: Judge, leader: _Learner, rival: _Learner) -> Comparison:
    first, second = judge.main_estimate(leader.track), judge.main_estimate(rival.track)
    assert first and second
    return judge.compare(first, second)


def _kind_of(run: Run) -> type | None:
    policy = run.adapter.policy
    return type(policy.settings) if isinstance(policy, CompiledPolicy) else None
