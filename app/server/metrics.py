"""Prometheus metrics. With several server processes they are kept in files, and a scrape adds them up."""

import os
from pathlib import Path
from typing import Any

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    generate_latest,
    multiprocess,
)

from app.jobs.problems import Outcome
from app.settings import METRICS_FOLDER

_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 2.5, 10.0, 60.0, 300.0)
_LABELS = ("route", "engine", "outcome")


def _forget_dead_workers(folder: str) -> None:
    """A process that died would otherwise leave its last queue depth in the sum."""
    for path in Path(folder).glob("gauge_livesum_*.db"):
        pid = int(path.stem.rpartition("_")[2])
        try:
            os.kill(pid, 0) if os.name == "posix" else None
        except ProcessLookupError:
            path.unlink(missing_ok=True)


class Metrics:
    """One app's metrics."""

    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        self._requests = Counter(
            "fgt_pricer_requests", "Requests answered.", _LABELS, registry=registry
        )
        self._seconds = Histogram(
            "fgt_pricer_request_seconds",
            "Time to answer.",
            _LABELS,
            registry=registry,
            buckets=_BUCKETS,
        )
        self._unconverged = Counter(
            "fgt_pricer_unconverged_prices",
            "Prices that missed their tolerance.",
            registry=registry,
        )
        self.queue_depth = Gauge(
            "fgt_pricer_queue_depth",
            "Requests waiting for a worker.",
            ["lane"],
            registry=registry,
            multiprocess_mode="livesum",
        )
        self._series: dict[tuple[str, str, str], tuple[Any, Any]] = {}

    def record(self, route: str, outcome: Outcome, seconds: float) -> None:
        """Count one request."""
        labels = route, outcome.engine, outcome.code
        if labels not in self._series:
            self._series[labels] = self._requests.labels(*labels), self._seconds.labels(*labels)
        count, latency = self._series[labels]
        count.inc()
        latency.observe(seconds)
        if outcome.unconverged:
            self._unconverged.inc(outcome.unconverged)

    def exposition(self) -> bytes:
        """The text for a scrape."""
        registry = self._registry
        if folder := os.environ.get(METRICS_FOLDER):
            _forget_dead_workers(folder)
            registry = CollectorRegistry()
            multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
        return generate_latest(registry)
