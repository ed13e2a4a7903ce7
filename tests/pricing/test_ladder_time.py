"""A ladder's time limit counts the reading of its spots."""

import numpy as np

from pricing import price_ladder
from tests.support import clock
from tests.support.trades import trade


def test_a_fourier_walk_asks_for_the_time_to_read_every_spot(monkeypatch):
    work = clock.install(monkeypatch.setattr)
    gamma = {"type": "variance_gamma", "sigma": 0.2, "theta": -0.14, "nu": 0.2}
    request = trade("bermudan", model=gamma, exercise={"count": 12})
    request |= {"engine": "conv", "tolerance": 0.1}

    def asked(count):
        before = work.now
        price_ladder({"request": request, "spots": np.linspace(80, 120, count).tolist()})
        return work.now - before

    assert asked(1000) > 3 * asked(100)
