"""The clock that stands still for the compiler."""

import threading
from types import SimpleNamespace

from numba.core.compiler_lock import global_compiler_lock

from pricing.numerics import clock, compiling  # noqa: F401


def test_it_stands_still_within_the_compiler_and_only_for_that_thread(monkeypatch):
    wall = SimpleNamespace(now=0.0, perf_counter=lambda: wall.now)
    monkeypatch.setattr(clock, "time", wall)
    monkeypatch.setattr(clock, "_stopped", clock._Stopped())
    wall.now += 1
    with global_compiler_lock:
        wall.now += 10
        with global_compiler_lock:
            wall.now += 100
    wall.now += 2
    elsewhere = []
    thread = threading.Thread(target=lambda: elsewhere.append(clock.perf_counter()))
    thread.start()
    thread.join()
    assert (clock.perf_counter(), elsewhere) == (3, [113])
