"""A clock that counts the engines' forecasts, so that a time limit means the same on every machine.

`python -m tests.support.clock` is the `fgt-pricer` command on this clock. multiprocessing imports
the main module again in each worker, which puts them on it too.
"""

import math
import os
import time
from pathlib import Path
from types import SimpleNamespace

from pricing import comparison
from pricing.core import budget
from pricing.pricer import Job

# What a look at the clock adds, so that work which gives no forecast still ends.
TICK = 1e-5
# Names a folder. A trade with the id "held" leaves its process's number there, and waits for "go".
GATE = "TEST_GATE"


class WorkClock:
    def __init__(self):
        self.now = 0.0

    def __call__(self):
        return self.now


def install(patch=setattr):
    """Put every time limit in `pricing` on a new WorkClock."""
    clock = WorkClock()
    require = budget.Budget.require

    def charged(self, seconds=0.0, memory_bytes=0.0):
        require(self, seconds, memory_bytes)
        clock.now += seconds or TICK

    patch(budget.Budget, "require", charged)
    patch(budget, "perf_counter", clock)
    patch(comparison, "clock", SimpleNamespace(perf_counter=clock))
    return clock


def hold_at_gate():
    run = Job.run

    def gated(job, *arguments):
        if job._request.id == "held":
            gate = Path(os.environ[GATE])
            (gate / str(os.getpid())).touch()
            while gate.exists() and not (gate / "go").exists():
                time.sleep(0.02)
        return run(job, *arguments)

    Job.run = gated


if __name__ in ("__main__", "__mp_main__"):
    from app.execution import local

    install()
    local._GRACE_SECONDS = math.inf  # the watch on a worker reads the real clock
    hold_at_gate()

if __name__ == "__main__":
    from app.cli import main

    main()
