"""The answer in one sentence.

The leader wins only if it beats *every* rival in a paired test. However many are equally good,
that is as rare as one such test erring. Any of the candidates could beat the log's own policy by
luck, though, so that test is corrected for their number.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from replay.estimators.base import Estimate
from replay.estimators.intervals import Z95, critical
from replay.results.judge import Judge
from replay.wording import counted

_HOPELESS = 1000  # times as many events


@dataclass(frozen=True)
class Verdict:
    sentence: str
    outcome: Literal["winner", "log", "undecided", "unanswerable"] = "unanswerable"
    leader: str | None = None  # the candidate with the highest estimate
    winner: str | None = None  # the leader, if it surely beats the others and the log's own policy
    more_events: int | None = None  # about how many more would tell, if this log cannot


def caution(verdict: Mapping[str, Any]) -> str | None:
    """What to tell someone who takes a policy from a result with this verdict, as JSON."""
    if verdict["outcome"] != "unanswerable":
        return None
    return f"Nothing shows that this policy is any good. {verdict['sentence']}"


class Contender(NamedTuple):
    name: str
    estimate: Estimate
    doubt: str | None = None  # why the estimate cannot be trusted

    @property
    def value(self) -> float:
        return self.estimate.interval.value


def decide(
    judge: Judge, candidates: Sequence[Contender], events: int, lead_in: str = ""
) -> Verdict:
    """`lead_in` opens the sentence, if it is about part of the log."""
    the = f"{lead_in}the" if lead_in else "The"
    if not candidates:
        return Verdict(f"{the} log cannot answer: no policy matched any of its events.")
    leader = max(candidates, key=lambda each: each.value)
    # A rival whose estimate is too low crowns the wrong leader as surely.
    if doubt := next((each.doubt for each in (leader, *candidates) if each.doubt), None):
        return Verdict(f"{the} log cannot answer: {doubt}.", leader=leader.name)

    own = Contender("the log's own policy", judge.own)
    top, *rest = sorted([*candidates, own], key=lambda each: -each.value)
    tests = [
        (rival, judge.compare(top.estimate, rival.estimate), z)
        for rival in rest
        for z in [critical(len(candidates)) if top is own or rival is own else Z95]
    ]
    open_tests = [(rival, test, z) for rival, test, z in tests if test.sign(z) <= 0]

    def cite(contender: Contender) -> str:
        return f"{contender.name} ({judge.figure(contender.value)})"

    if not open_tests:
        beaten = [cite(rest[0])] + [cite(own)] * (top is not own and rest[0] is not own)
        subject = f"{the} log's own policy" if top is own else lead_in + top.name
        return Verdict(
            f"{subject} is {'best' if len(rest) > 1 else 'better'}: its {judge.metric} of "
            f"{judge.figure(top.value)} beats {' and '.join(beaten)} by more than chance "
            "explains.",
            "log" if top is own else "winner",
            leader.name,
            None if top is own else top.name,
        )

    rivals = [rival for rival, _, _ in open_tests]
    tied = cite(rivals[0]) + (f" or {counted(len(rivals) - 1, 'other')}" if rivals[1:] else "")
    if top is not own and all(rival is not own for rival in rivals):
        sentence = f"{lead_in}{cite(top)} beats {cite(own)}, but the log cannot tell it from {tied}"
    elif top is not own and len(rivals) == 1 and len(candidates) > 1:
        sentence = f"{lead_in}{cite(top)} beats the other candidates, but the log cannot tell it "
        sentence += f"from {tied}"
    else:
        pair = f"{cite(top)} from {tied}".replace(own.name, "its own policy")
        sentence = f"{the} log cannot tell {pair}"
    growths = [growth for _, test, z in open_tests if (growth := test.growth_needed(z))]
    if not growths:
        if open_tests[0][1].identical:
            sentence += "; they chose alike"
        elif any(test.hidden_by_luck(z) for _, test, z in open_tests):
            sentence += "; the gap is within the luck of a learner's run"
        return Verdict(f"{sentence}.", "undecided", leader.name)
    more = max(int(float(f"{events * (max(growths) - 1):.2g}")), 1)
    needed = f"about {counted(more, 'more event')}"
    if max(growths) > _HOPELESS:
        needed = f"over {_HOPELESS:,} times as many events"
    sentence += f"; telling them apart would take {needed}."
    return Verdict(sentence, "undecided", leader.name, None, more)
