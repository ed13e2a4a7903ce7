"""Exercise that pays only in a brief band of time or spot, which dates can all miss."""

import numpy as np
import pytest

from pricing import price
from tests.support.checks import refusal
from tests.support.trades import changed

ALWAYS = {"continuous": True}


def curve(times, forwards):
    totals = np.cumsum(forwards * np.diff(times, prepend=0))
    return {"times": times.tolist(), "zero_rates": (totals / times).tolist()}


def american(volatility, market, **contract):
    return {
        "market": {"spot": 100} | market,
        "model": {"type": "black_scholes", "volatility": volatility},
        "contract": {"type": "american"} | contract,
    }


def under_heston(request):
    variance = request["model"]["volatility"] ** 2
    still = {"type": "heston", "v0": variance, "theta": variance, "kappa": 1, "xi": 0, "rho": 0}
    return request | {"model": still}


def jagged(pillars):
    """The rate is negative but for every third stretch."""
    times = 0.5 * (np.arange(1, pillars + 1) / pillars) ** 1.3
    rates = curve(times, np.where(np.arange(pillars) % 3 == 1, 0.05, -0.01))
    return american(0.12, {"rate_curve": rates}, option_type="call", strike=87, maturity=0.49)


BAND = american(
    0.2, {"rate": -0.0173, "dividend_yield": -0.0135}, option_type="call", strike=120, maturity=7
)
REBATE = changed(
    american(0.07, {"rate": 0.026}, option_type="put", strike=100.6, maturity=0.23),
    "contract",
    type="barrier",
    knock="out",
    lower_barrier=99.1,
    rebate=10,
    monitoring={"count": 2},
    exercise=ALWAYS,
)


@pytest.mark.parametrize(
    ("simple", "engine", "tolerance"),
    [
        pytest.param(BAND, "collocation", 1e-3, id="two negative rates", marks=pytest.mark.slow),
        pytest.param(jagged(30), "collocation", 1e-3, id="a rate that often crosses zero"),
        pytest.param(REBATE, "de_fgt", 1e-2, id="a rebate above the payoff"),
    ],
)
def test_the_estimate_covers_what_the_dates_miss(simple, engine, tolerance):
    """The reference allows exercise at every time."""
    true = price(simple | {"engine": "pide", "tolerance": 2e-5})
    request = under_heston(simple) if engine == "collocation" else simple
    found = price(request | {"engine": engine, "tolerance": tolerance, "time_limit": 2})
    doubt = found.diagnostics.error_estimate + true.diagnostics.error_estimate
    assert found.price == pytest.approx(true.price, abs=doubt)


def test_auto_leaves_a_narrow_band_to_the_grid():
    assert price(under_heston(BAND) | {"tolerance": 0.01}).diagnostics.engine == "pide"


def test_collocation_declines_a_curve_of_too_many_sharp_changes():
    assert refusal(under_heston(jagged(300)) | {"engine": "collocation"}) == (
        "unsupported",
        ["engine"],
    )
