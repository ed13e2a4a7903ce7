"""A variance that dwells at zero, where the density has a spike and heavy tails."""

import numpy as np
import pytest

from pricing import price
from tests.support.trades import changed, trade
from tests.sweep.kinds.rough_variance import against, as_an_average

NO_CARRY = {"rate": 0, "dividend_yield": 0}


def heston(v0, kappa, theta, xi, rho):
    return {"type": "heston", "v0": v0, "kappa": kappa, "theta": theta, "xi": xi, "rho": rho}


def misses(request, reference):
    return [check for check in against(price(request), price(reference)) if check.missed]


@pytest.mark.parametrize("strike", [100.02, 100.2])
@pytest.mark.parametrize("v0", [0, 0.01])
def test_a_simulation_admits_what_its_steps_cannot_resolve(v0, strike):
    digital = trade("digital", model=heston(v0, 0.1, 0.03, 2, 0), market=NO_CARRY, strike=strike)
    simulated = digital | {"engine": "monte_carlo", "settings": {"paths": 256}}
    assert not misses(simulated, digital)


def test_a_geometric_average_admits_the_aliasing_of_its_contour():
    european = trade(model=heston(1e-4, 0.01, 0.02, 1, -0.5), extra={"tolerance": 1e-9})
    for strike in np.linspace(80, 120, 40):
        reference = changed(european, "contract", strike=strike)
        assert not misses(as_an_average(reference) | {"tolerance": 0.1}, reference)


def test_auto_finds_an_engine_for_tails_too_heavy_for_a_fourier_window():
    digital = trade(
        "digital", model=heston(0.04, 0.3, 0.04, 4, -0.9), market=NO_CARRY, strike=95, maturity=1
    )
    terms = {"pays_if": "hit", "upper_barrier": 95, "monitoring": {"times": [1]}}
    touch = {"type": "touch", "maturity": 16} | terms
    result = price(digital | {"contract": touch, "tolerance": 0.1, "time_limit": 120})
    assert (result.diagnostics.engine, result.diagnostics.converged) == ("pide", True)
    assert abs(result.price - price(digital).price) <= result.diagnostics.error_estimate
