"""Prometheus metrics. With several server processes they are kept in files, and a scrape adds them up."""

import os
from pathlib import Path
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

from app.jobs.problems import Outcome
from app.settings import METRICS_FOLDER

_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 2.5, 10.0, 60.0, 300.0)
_LABELS = ("route", "engine", "outcome")


def _forget_dead_workers(folder: str) -> None:
    """A process that died would otherwise leave its last queue depth in the sum."""
    for path in Path(folder).glob("gauge_livesum_*.db"):
        pid = int(path.stem.rpartition("_")[2])
        try:
            os.kill(pid, 0)
        except ProcessLookupError:
            path.unlink(missing_ok=True)


class Metrics:
    """One app's metrics."""

    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        ours: dict[str, Any] = {"namespace": "fgt_pricer", "registry": self._registry}
        self._requests = Counter("requests", "Requests answered.", _LABELS, **ours)
        seconds = "request_seconds", "Time to answer.", _LABELS
        self._seconds = Histogram(*seconds, buckets=_BUCKETS, **ours)
        missed = "unconverged_prices", "Prices that missed their tolerance."
        self._unconverged = Counter(*missed, **ours)
        waiting = "queue_depth", "Requests waiting for a worker.", ["lane"]
        self.queue_depth = Gauge(*waiting, multiprocess_mode="livesum", **ours)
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
            if os.name == "posix":  # on Windows, `os.kill` cannot merely ask after a process
                _forget_dead_workers(folder)
            registry = CollectorRegistry()
            MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
        return generate_latest(registry)
