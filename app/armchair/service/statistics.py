"""What is known of a live policy. It comes from the store, so all replicas agree on it."""

import contextlib
import math
from collections import defaultdict

from sqlalchemy import Connection

from armchair.errors import NotFound, Unavailable
from armchair.service.gateway import Gateway
from armchair.service.live import LivePolicy
from armchair.service.shapes import Period, PolicyState, Runtime
from armchair.service.watch import missing_rewards
from armchair.store import clock, events, traffic
from armchair.store.clock import DAY, HOUR, MINUTE
from armchair.store.traffic import Counts
from bandits import spec

MINUTES_KEPT = DAY
"""How long traffic is kept by the minute, before it is merged into hours."""

_RECENT = 1000
_MAX_PERIODS = 200
_STEPS = (MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR, 6 * HOUR, DAY, 7 * DAY, 30 * DAY)


async def describe(store: Gateway, policies: list[LivePolicy]) -> list[PolicyState]:
    totals = await store.read(traffic.totals, [live.record.id for live in policies])
    states = []
    for live in policies:
        record, counts = live.record, totals[live.record.id]
        # Whatever is counted as learned must show in this process's next choice.
        with contextlib.suppress(Unavailable, NotFound):
            await live.catch_up(max(record.lessons, counts.learned))
        latest = await store.read(events.latest, record.id, clock.now(), _RECENT)
        warnings = await warnings_of(store, live)
        states.append(
            PolicyState(
                **record.settings,
                **record.serving,
                name=record.name,
                spec=spec.validate(record.settings).spec,
                created=clock.to_datetime(record.created),
                decisions=counts.decisions,
                rewards=counts.rewards,
                learned=counts.learned,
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
    return await store.read(missing_rewards, record.id, record.name, live.serving) | live.warnings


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
            part.decisions, part.rewards, part.learned, part.reward_sum
        )
    return [
        Period(
            start=clock.to_datetime(start),
            seconds=step // clock.SECOND,
            decisions=counts.decisions,
            rewards=counts.rewards,
            learned=counts.learned,
            ctr=counts.ctr,
        )
        for start, counts in periods.items()
    ]


def _percentiles(ordered: list[float]) -> Runtime:
    def rank(share: float) -> float | None:
        return ordered[math.ceil(share * len(ordered)) - 1] if ordered else None

    return Runtime(p50=rank(0.5), p90=rank(0.9), p99=rank(0.99))
