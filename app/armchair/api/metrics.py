"""Prometheus metrics."""

import contextlib
import os
from collections.abc import Iterable
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from armchair.errors import Unavailable
from armchair.service import Service
from armchair.service.shapes import PolicyState
from armchair.store import jobs

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"}

_PER_POLICY = (
    (CounterMetricFamily, "decisions", "decisions", "Decisions stored."),
    (CounterMetricFamily, "rewards", "rewards", "Rewards reported."),
    (CounterMetricFamily, "learned", "learned", "Events learned."),
    (GaugeMetricFamily, "policy_ctr", "ctr", "The mean of the final rewards."),
    (GaugeMetricFamily, "policy_memory_bytes", "memory_bytes", "The size of the model."),
)


class Metrics:
    """Requests are counted by process. What concerns policies and jobs comes from the store."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._worker = str(os.getpid()) if service.config.workers > 1 else ""
        self._scraped: list[Metric] = []
        self._series: dict[tuple[str, str, int], Any] = {}
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        self._seconds = Histogram(
            "armchair_request_seconds",
            "The time from a request's headers to the end of its answer.",
            ["method", "route", "status", "worker"],
            buckets=_BUCKETS,
            registry=self._registry,
        )

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        key = (method if method in _METHODS else "other", route, status)
        series = self._series.get(key)
        if series is None:
            series = self._series[key] = self._seconds.labels(*key, self._worker)
        series.observe(seconds)

    def collect(self) -> Iterable[Metric]:
        return self._scraped

    async def render(self) -> bytes:
        """While the database is away, this still answers, and says so."""
        stored: list[Metric] = []
        with contextlib.suppress(Unavailable):
            await self._service.store.check()
            statuses = await self._service.store.read(jobs.unfinished_statuses)
            stored = [*_of_policies(await self._service.policies.all()), _of_jobs(statuses)]
        up = GaugeMetricFamily("armchair_database_up", "1 if the database works.", bool(stored))
        failures = CounterMetricFamily(
            "armchair_database_failures", "Calls to the database that failed.", labels=["worker"]
        )
        failures.add_metric([self._worker], self._service.store.failures)
        self._scraped = [up, failures, *stored]
        return generate_latest(self._registry)


def _of_policies(states: list[PolicyState]) -> Iterable[Metric]:
    for family, name, field, meaning in _PER_POLICY:
        metric = family(f"armchair_{name}", meaning, labels=["policy"])
        for state in states:
            if (value := getattr(state, field)) is not None:
                metric.add_metric([state.name], value)
        yield metric
    warnings = GaugeMetricFamily("armchair_policy_warnings", "Open warnings.", labels=["policy"])
    for state in states:
        warnings.add_metric([state.name], len(state.warnings))
    yield warnings


def _of_jobs(statuses: list[str]) -> Metric:
    metric = GaugeMetricFamily("armchair_jobs", "Jobs that have not finished.", labels=["status"])
    for status in ("queued", "running"):
        metric.add_metric([status], statuses.count(status))
    return metric
