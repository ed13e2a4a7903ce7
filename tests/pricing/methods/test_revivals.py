"""Jumps of nearly one size, whose characteristic function comes back after it has died away."""

import numpy as np
import pytest

from pricing.core.process import NormalJumps
from pricing.methods.revivals import decay_at_next_peak
from tests.support.checks import assert_keeps_promise, refusal
from tests.support.combs import poisson_put


def put(kind, strike, maturity, rate, *jumps):
    names = "volatility", "jump_intensity", "jump_mean", "jump_stdev"
    return {
        "market": {"spot": 100, "rate": rate},
        "model": dict(zip(names, jumps, strict=True), type="merton"),
        "contract": {"type": kind, "option_type": "put", "strike": strike, "maturity": maturity},
    }


@pytest.mark.parametrize("stdev", [0, 0.001, 0.01, 0.04])
def test_the_decay_at_a_peak_bounds_all_higher_frequencies(stdev):
    comb = NormalJumps(50.0, -0.1, stdev)
    frequencies = np.linspace(0, 600, 20_001)
    decays = -comb.exponent(1j * frequencies).real
    least = np.minimum.accumulate(decays[::-1])[::-1]
    assert (np.minimum(decays, decay_at_next_peak(comb, frequencies)) <= least + 1e-12).all()


@pytest.mark.parametrize("engine", ["cos", "conv"])
@pytest.mark.parametrize(
    "jumps",
    [(0.0011, 6070, 0.00756, 2e-5), (0.0013, 900, -0.0106, 5e-5), (0.003, 170, 0.025, 1e-3)],
)
def test_a_fourier_walk_sees_the_teeth(engine, jumps):
    request = put("digital", 103, 0.344, 0.04, *jumps) | {"engine": engine, "tolerance": 1e-6}
    assert_keeps_promise(request, poisson_put(request), within=1e-11)


@pytest.mark.parametrize("average", ["arithmetic", "geometric"])
def test_an_average_of_two_fixings_that_all_but_meet_is_the_european(average):
    request = put("european", 96.4, 0.79, 0.058, 0.00125, 123, -0.0354, 0.0008)
    exact = poisson_put(request)
    fixings = {"times": [0.79 - 1e-8, 0.79]}
    request["contract"] |= {"type": "asian", "average": average, "fixings": fixings}
    assert_keeps_promise(request | {"tolerance": 1e-4}, exact, within=1e-6)


@pytest.mark.parametrize(
    "trade",
    [
        ("european", 88, 0.716, -0.0335, 0.03, 285, 0.0235, 0.001685),
        ("digital", 101.845, 0.86675, 0.048887, 0.0037245, 4.5653, 0.092174, 0.0019576),
    ],
)
def test_wiener_hopf_keeps_its_contour_clear_of_the_peaks(trade):
    request = put(*trade) | {"engine": "wiener_hopf", "tolerance": 7.7e-5}
    assert_keeps_promise(request, poisson_put(request), within=1e-11)


def test_wiener_hopf_declines_a_long_comb():
    request = put("digital", 100.6, 0.21, 0.04, 0.004, 237, 0.025, 0.00024)
    assert refusal(request | {"engine": "wiener_hopf"}) == ("unsupported", ["engine"])
