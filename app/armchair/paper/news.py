"""News recommendation: fLinUCB-SA against LinUCB, in clicks and in time."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from armchair.paper import news_tracking
from armchair.paper.charts import Chart
from armchair.paper.findings import Claim, Findings, Progress, Row, cell
from armchair.paper.news_baseline import PerArmSolve, contexts
from bandits import InputError, load
from bandits.arrays import Matrix, Vector
from replay import evaluate
from replay.events import Events
from replay.logs import open_log
from replay.simulate import World

EXACT, SAMPLED = "linucb", "flinucb-sa"  # Their defaults are the paper's settings.
TUNED = ":kappa=0.3,ridge=100"  # for clicks that are rare
PAPER_SCORES = {EXACT: 470, SAMPLED: 390}
PAPER_MILLISECONDS = {EXACT: 1_315_214, SAMPLED: 32_444}  # on day 2
_PER_ARM_EVENTS = 1000


class Size(NamedTuple):
    events: int
    whole_logs: bool  # Otherwise, reading stops with the block that reaches `events`.


QUICK = Size(events=500_000, whole_logs=False)
FULL = Size(events=2_000_000, whole_logs=True)


def run(size: Size, seed: int, progress: Progress, *paths: str) -> Findings:
    source, first, notes = _read(paths, size, seed)
    samples = _first_samples(first)
    specs = ["random", EXACT, SAMPLED, EXACT + TUNED, SAMPLED + TUNED]
    progress(f"Replaying {', '.join(specs)}")
    answer = evaluate(source, specs, seed, estimator="replay")
    result = answer.to_dict()
    count, found = result["log"]["events"], {row["policy"]: row for row in result["results"]}
    scores = [_score(row) for row in found.values()]
    learning = Chart("CTR score so far", "events", "clicks ÷ matched × 10,000", dashed=("random",))
    for spec, row in found.items():
        points = [point for point in row["curve"][2:] if point["cumulative"] is not None]
        learning.add(spec, [p["events"] for p in points], [1e4 * p["cumulative"] for p in points])

    progress("Timing every arm's score, and tracking fLS-SA")
    runtime = _runtime(first, answer.policies)
    tracking, chart = news_tracking.track(*samples)
    tables = {"clicks": scores, "runtime": runtime, "tracking_error": tracking}
    notes += [
        "LinUCB makes the same choices however it is computed. The per-arm solve is timed on the "
        f"first {min(_PER_ARM_EVENTS, len(first)):,} events, and the trained policies on the "
        f"first {len(first):,}. Lazy replay stops at the first arm that beats the logged one.",
        "Tracking error is ‖θₖ − θ̂‖² ÷ ‖θ̂‖² from θ₀ = 0: the median of 20 seeds.",
        *result["warnings"],
    ]
    settings = {"events": count, "simulated": not paths, "seed": seed}
    charts = {"tracking": chart, "clicks": learning}
    return Findings("news", settings, tables, _claims(found, runtime, tracking), charts, notes)


def _read(paths: tuple[str, ...], size: Size, seed: int) -> tuple[Any, Events, list[str]]:
    """What to replay, its first batch, and what to say of it."""
    if not paths:
        batches = list(World("r6b", size.events, seed).batches())
        note = "The log is simulated, in the shape of Yahoo! R6B. Name real R6 files to use them."
        return batches, batches[0], [note]
    log = open_log(paths)
    if not log.plain_ratio:
        raise InputError(
            f"{log.names[0]}: expected an R6 log, found {log.format}. "
            "Compare the policies on it with `armchair replay -p linucb -p flinucb-sa`."
        )
    batches = list(_up_to(log.batches(), 1 if size.whole_logs else size.events))
    if size.whole_logs:
        return log, batches[0], []
    cut = sum(map(len, batches)) >= size.events
    return (
        batches,
        batches[0],
        log.warnings + cut * ["Pass --full to replay the logs to their end."],
    )


def _up_to(batches: Iterable[Events], count: int) -> Iterator[Events]:
    for events in batches:
        yield events
        if (count := count - len(events)) <= 0:
            return


def _first_samples(events: Events) -> tuple[Matrix, Vector]:
    """The first n events that hold a click, without which θ̂ would be 0."""
    n, clicks = news_tracking.N, np.flatnonzero(events.rewards)
    if len(events) < n or not len(clicks):
        raise InputError(f"the log must start with {n} events or more, with a click among them.")
    end = max(n, clicks[0] + 1)
    return contexts(events, end)[-n:], events.rewards[end - n : end].copy()


def _score(row: Row) -> Row:
    return {
        "policy": row["policy"],
        "matched": row["matched"],
        "ctr_score": row["ctr_score"],
        "ci95": row["ci95"] and [1e4 * end for end in row["ci95"]],
        "paper": PAPER_SCORES.get(row["policy"]),
    }


def _runtime(first: Events, trained: dict[str, Any]) -> list[Row]:
    """In CPU time on one core. The policies are trained, since fresh ones have nothing to draw."""

    def timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> float:
        start = time.thread_time()
        call(*arguments, **options)
        return time.thread_time() - start

    count, baseline = min(_PER_ARM_EVENTS, len(first)), PerArmSolve(1 + len(first.feature_names))
    with threadpool_limits(1):
        seconds = {"LinUCB, a solve per arm": timed(baseline.replay, first, count) / count}
    # Predictions make replay score every arm.
    ways = {"every arm": np.zeros(first.pool_sizes.sum()), "lazy": None}
    for spec, name in ((SAMPLED, "fLinUCB-SA"), (EXACT, "LinUCB, A⁻¹ kept")):
        for way, predictions in ways.items():
            replay = load(trained[spec].to_bytes()).replay
            replay(first.batch, order=np.arange(1))  # loads its kernels
            took = timed(replay, first.batch, predictions=predictions)
            seconds[f"{name}, {way}"] = took / len(first)
    slowest = seconds["LinUCB, a solve per arm"]
    return [
        {"method": name, "microseconds_an_event": 1e6 * each, "speed_up": slowest / each}
        for name, each in seconds.items()
    ]


def _claims(found: dict[str, Row], runtime: list[Row], tracking: list[Row]) -> list[Claim]:
    def kept(settings: str) -> float:
        exact, sampled = (found[kind + settings]["ctr"] for kind in (EXACT, SAMPLED))
        return sampled / exact if exact and sampled is not None else math.nan

    def share(settings: str) -> str:
        return "too few clicks" if math.isnan(kept(settings)) else f"{kept(settings):.0%}"

    _, sampled, lazy_sampled, _, lazy_exact = (row["speed_up"] for row in runtime)
    paper_kept = PAPER_SCORES[SAMPLED] / PAPER_SCORES[EXACT]
    paper_speed = PAPER_MILLISECONDS[EXACT] / PAPER_MILLISECONDS[SAMPLED]
    error = tracking[0][f"after_{news_tracking.TAU}"]
    return [
        Claim(
            "With the printed steps, fLS-SA nears θ̂ in 100 steps",
            "a curve",
            f"{cell(error)} × the first squared error",
            error < 0.1,
        ),
        Claim(
            "fLinUCB-SA keeps most of LinUCB's CTR",
            f"{paper_kept:.0%}",
            f"{share('')}; tuned, {share(TUNED)}",
            kept("") >= paper_kept,
        ),
        Claim(
            f"It scores all arms {paper_speed:.0f} times as fast as a solve per arm",
            f"{paper_speed:.0f}×",
            f"{sampled:.0f}×, and {lazy_sampled:.0f}× lazily",
            sampled >= paper_speed,
        ),
        Claim(
            "It is faster than LinUCB that keeps A⁻¹",
            "not tried",
            f"{lazy_sampled / lazy_exact:.2g}×",
            lazy_sampled > lazy_exact,
        ),
    ]
