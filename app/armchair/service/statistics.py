"""What is known of a live policy. It comes from the store, so all replicas agree on it."""

import contextlib
import math
from collections import defaultdict

from sqlalchemy import Connection

from armchair.errors import NotFound, Unavailable
from armchair.service.gateway import Gateway
from armchair.service.live import LivePolicy
from armchair.service.shapes import ArmState, Period, PolicyState, Runtime
from armchair.service.watch import less_erased_ids, missing_rewards
from armchair.store import clock, events, traffic
from armchair.store.clock import DAY, HOUR, MINUTE
from armchair.store.policies import latest_lessons
from armchair.store.traffic import Counts
from bandits import spec
from bandits.features import flatten

MINUTES_KEPT = DAY
"""How long traffic is kept by the minute, before it is merged into hours."""

_RECENT = 1000
_EVENTS_FOR_ARMS = 10_000
_BYTES_FOR_ARMS = 32 << 20
_BYTES_FOR_FEATURES = 4 << 20
_MAX_PERIODS = 200
_STEPS = (MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR, 6 * HOUR, DAY, 7 * DAY, 30 * DAY)


async def describe(
    store: Gateway, policies: list[LivePolicy], patient: bool = True
) -> list[PolicyState]:
    """Unless `patient`, a policy whose model is still arriving is described without it."""
    totals = await store.read(traffic.totals, [live.record.id for live in policies])
    lessons = await store.read(latest_lessons)
    states = []
    for live in policies:
        record, counts = live.record, totals[live.record.id]
        # Whatever is counted as learned must show in this process's next choice.
        with contextlib.suppress(Unavailable, NotFound):
            if patient or not live.is_arriving:
                await live.catch_up(lessons.get(record.id, 0))
        latest = await store.read(events.latest, record.id, clock.now(), _RECENT)
        warnings = await warnings_of(store, live)
        states.append(
            PolicyState(
                **record.settings,
                **live.serving.model_dump(exclude={"rewards"}),
                reward_rule=live.serving.rewards,
                name=record.name,
                spec=spec.validate(record.settings).spec,
                created=clock.to_datetime(record.created),
                decisions=counts.decisions,
                rewards=counts.rewards,
                learned=counts.learned,
                outcomes=counts.outcomes,
                version=record.version,
                inherited=record.inherited,
                ctr=counts.ctr,
                runtime_ms=_percentiles(sorted(runtime for runtime, _ in latest)),
                memory_bytes=live.model.nbytes if live.ready else 0,
                warnings=list(warnings.values()),
            )
        )
    return states


async def warnings_of(store: Gateway, live: LivePolicy) -> dict[str, str]:
    """By topic, which stays the same while a warning's figures change."""
    record = live.record
    missing = await store.read(missing_rewards, record.id, record.name, live.serving)
    return missing | (await store.read(less_erased_ids, live.warnings) if live.warnings else {})


def history(connection: Connection, policy_id: int, since: int) -> list[Period]:
    series = traffic.series(connection, policy_id, since)
    if not series:
        return []
    first, last = min(series), max(series)
    finest = HOUR if first < clock.now() - MINUTES_KEPT else MINUTE
    step = next((s for s in _STEPS if s >= finest and last // s - first // s < _MAX_PERIODS), None)
    step = step or 365 * DAY
    periods: defaultdict[int, Counts] = defaultdict(Counts)
    for start, part in series.items():
        periods[start - start % step].add(
            part.decisions, part.rewards, part.learned, part.reward_sum, part.outcomes
        )
    return [
        Period(
            start=clock.to_datetime(start),
            seconds=step // clock.SECOND,
            decisions=counts.decisions,
            rewards=counts.rewards,
            learned=counts.learned,
            outcomes=counts.outcomes,
            ctr=counts.ctr,
        )
        for start, counts in periods.items()
    ]


def arms(connection: Connection, policy_id: int) -> list[ArmState]:
    latest = events.latest_arms(connection, policy_id, _EVENTS_FOR_ARMS, _BYTES_FOR_ARMS)
    by_arm: defaultdict[str, Counts] = defaultdict(Counts)
    for arm, outcome in latest:
        by_arm[arm].add(1, 0, 0, outcome or 0.0, outcome is not None)
    return [
        ArmState(
            arm=arm,
            decisions=counts.decisions,
            share=counts.decisions / len(latest),
            outcomes=counts.outcomes,
            ctr=counts.ctr,
        )
        for arm, counts in sorted(by_arm.items(), key=lambda item: (-item[1].decisions, item[0]))
    ]


def features(connection: Connection, policy_ids: list[int]) -> set[str]:
    return {
        name
        for policy_id in policy_ids
        for context in events.latest_contexts(connection, policy_id, _RECENT, _BYTES_FOR_FEATURES)
        for name in flatten(context)
    }


def _percentiles(ordered: list[float]) -> Runtime:
    def rank(share: float) -> float | None:
        return ordered[math.ceil(share * len(ordered)) - 1] if ordered else None

    return Runtime(p50=rank(0.5), p90=rank(0.9), p99=rank(0.99))
