import os
import signal

from tests.sweep.workers import judged


def square_or_die(seed):
    if seed in (3, 9):
        os.kill(os.getpid(), signal.SIGKILL)
    return seed, seed**2


def test_a_crash_is_reported_and_loses_no_other_seed():
    found = dict(judged(square_or_die, lambda seed, code: (seed, code), range(10), 2))
    assert found == {seed: seed**2 for seed in range(10)} | dict.fromkeys((3, 9), -signal.SIGKILL)
