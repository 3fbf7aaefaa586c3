"""Prometheus metrics. No label holds anything that a user wrote."""

import os

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.multiprocess import MultiProcessCollector

_SECONDS = (0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30, 300)


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.requests = Counter(
            "doe_requests", "Requests answered", ["operation", "status"], registry=registry
        )
        self.request_seconds = Histogram(
            "doe_request_seconds",
            "Time to answer a request",
            ["operation"],
            buckets=_SECONDS,
            registry=registry,
        )
        self.runs_leased = Counter("doe_runs_leased", "Runs handed out", registry=registry)
        self.results = Counter("doe_results", "Results and errors taken", registry=registry)

    def render(self) -> bytes:
        """The figures of this process, or of all of them when there are several."""
        if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
            return generate_latest(self._registry)
        shared = CollectorRegistry()
        MultiProcessCollector(shared)  # type: ignore[no-untyped-call]
        return generate_latest(shared)
