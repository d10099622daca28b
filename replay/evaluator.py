"""Compare policies on a log."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypedDict, Unpack

from replay.adapters.candidates import (
    MAX_POLICIES,
    Candidate,
    Policies,
    candidates_for,
    one_for_each,
)
from replay.diagnostics.arms import SHOWN, Arms
from replay.engine.session import Progress, Session
from replay.logs.keywords import FilePath, ReadKeywords, Sources
from replay.options import checked_options
from replay.results.close_calls import settle, untrained_copies
from replay.results.costs import show_costs
from replay.results.judge import Judge
from replay.results.policy_checks import absent_arms
from replay.results.reruns import bootstrap, extra_passes, further_seeds, over_seeds
from replay.results.result import Result
from replay.results.summary import summarise


class ResourceKeywords(TypedDict, total=False):
    """The fields of `Resources`, for editors and type checkers."""

    memory_mb: int
    threads: int | None
    cluster: str | None
    shared_dir: FilePath | None


class LogKeywords(ReadKeywords, total=False):
    """With the fields of `Options` that training shares."""

    fit_propensity: bool
    assume: str | Sequence[str]


class Keywords(LogKeywords, ResourceKeywords, total=False):
    """With the other fields of `Options`, but for `seed`, which is an argument of its own."""

    seeds: int
    estimator: str | None
    bootstrap: int
    segments: bool


def evaluate(
    sources: Sources,
    policies: Policies = None,
    seed: int = 0,
    *,
    progress: Progress | None = None,
    trace: FilePath | None = None,
    **options: Unpack[Keywords],
) -> Result:
    """Estimate how each policy would have done on a log, in one pass over it.

    Args:
        sources: paths, folders or globs, read as one stream; or a Polars or pandas frame.
        policies: specs such as "linucb:kappa=0.5" and objects that meet `bandits.Policy`, as a
            list or a mapping from names. Objects are trained in place. Default: a standard set.
        seed: keys every random draw.
        progress: is called in this thread with the share that is done. Raise from it to cancel.
        trace: a CSV file to write, with a row for each matched event.
        options: the command's other options: the fields of `Options` and `Resources` in
            `replay.options`, such as `context`, `estimator`, `bootstrap` and `memory_mb`.
    """
    chosen, resources = checked_options({"seed": seed, **options})
    candidates = candidates_for(policies)
    again = chosen.seeds > 1 or chosen.bootstrap > 0
    untrained = [each.for_reruns() for each in candidates] if again else candidates
    copies: Sequence[Candidate | None] = untrained if again else untrained_copies(candidates)
    trace_path = None if trace is None else Path(trace)
    passes = len(candidates) + extra_passes(chosen, len(candidates), len(candidates))

    with Session(sources, candidates, chosen, resources, progress, passes) as session:
        session.check_trace(trace_path)
        runs = session.read(candidates, trace_path, keep=again)
        if policies is None and session.profile.has_counts:
            # No learner can be replayed on counts, and the arms are only now known.
            candidates = untrained = copies = one_for_each(_most_shown(session.profile.arms))
            runs = session.read_again(candidates, trace_path)
        judge = Judge(session.profile, session.plan, session.log)
        of_luck = settle(session, judge, runs, copies)
        tracks = [run.track for run in runs]
        result = summarise(session.log, session.checks, judge, tracks, chosen.seed)
        result.results = [row for row in result.results if not row.error]
        kept = [each for each, run in zip(untrained, runs, strict=True) if not run.track.error]
        result.policies = {
            run.track.name: run.adapter.policy
            for run in runs
            if not run.track.error and run.adapter.policy is not None
        }
        if chosen.seeds > 1:
            [others] = further_seeds(session, kept, [judge], result.warnings)
            for row, values in zip(result.results, others, strict=True):
                row.seeds = over_seeds([row.ctr, *values])
        if chosen.bootstrap:
            spreads = bootstrap(session, judge, kept, result.warnings)
            for row, spread in zip(result.results, spreads, strict=True):
                row.bootstrap = spread
        result.warnings += [*of_luck, *absent_arms(candidates, session.profile.arms)]
        if session.log.is_cost:
            show_costs(result)
        result.seconds = session.finish()
        return result


def _most_shown(arms: Arms) -> list[str]:
    shown = {name: arms.counts[number, SHOWN] for name, number in arms.numbers.items()}
    return sorted(sorted(shown, key=lambda name: (-shown[name], name))[:MAX_POLICIES])
