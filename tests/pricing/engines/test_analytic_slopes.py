"""The closed forms' own slopes lie within their own bounds."""

import mpmath as mp
import numpy as np
import pytest

from pricing import price
from pricing.core.budget import Budget, Limits
from pricing.valuation import catalogue
from pricing.valuation.planning import Valuation
from tests.support.textbook import Textbook
from tests.support.trades import changed, continuous_trade, edge_trade, random_trade, trade
from tests.sweep.kinds.greeks import NAMES, job_of, reference_slope

INPUTS = {
    "vega": ("model", "volatility", 1),
    "theta": ("contract", "maturity", -1),
    "rho": ("market", "rate", 1),
    "yield_rho": ("market", "dividend_yield", 1),
}
CURVES = {
    "rate": None,
    "rate_curve": {"times": [0.2, 2], "zero_rates": [0.1, 0.03]},
    "dividends": [{"time": 0.4, "fraction": 0.02}],
}


def first_slopes(request):
    """With the identities and the engine's first level, as values and bounds."""
    job = job_of(request | {"engine": "analytic", "greeks": NAMES})
    budget = Budget(Limits())
    with np.errstate(all="ignore"):
        fields, _ = job._position.read(job._valuation.solve(budget))
        levels = list(job._position.slopes(job._valuation, fields, budget))
    return levels[:2][-1] if levels else {}


def textbook_slope(request, name):
    part, field, sign = INPUTS[name]
    with mp.workdps(80):
        step = mp.mpf(10) ** -25
        moved = (
            changed(request, part, **{field: request[part][field] + side * step})
            for side in (1, -1)
        )
        spot = mp.mpf(request["market"]["spot"])
        up, down = (getattr(Textbook(each), request["contract"]["type"])(spot) for each in moved)
        return float(mp.re(sign * (up - down) / (2 * step)))


@pytest.mark.slow
@pytest.mark.parametrize("draw", [random_trade, edge_trade])
@pytest.mark.parametrize("kind", ["barrier", "lookback", "hindsight"])
def test_on_paths_against_80_digits(kind, draw):
    sharp = 0
    for seed in range(12):
        model = {"type": "black_scholes", "volatility": 0.003 * 1.8**seed}
        request = continuous_trade(seed, kind, lambda _, model=model: model, draw)
        if kind != "barrier":  # so that the record is the same however the textbook reads it
            request = changed(request, "contract", running_extremum=request["market"]["spot"])
        for name, (value, error) in first_slopes(request).items():
            assert abs(value - textbook_slope(request, name)) <= error + 1e-30, (seed, name)
            sharp += error < 1e-6 * request["market"]["spot"]
    assert sharp > 24


@pytest.mark.parametrize("kind", ["european", "digital"])
@pytest.mark.parametrize("model", [each for each in catalogue.MODELS if "slices" not in each])
def test_a_european_moves_no_trade_under_any_model(model, kind, monkeypatch):
    request = trade(kind, "put", model=model, market=CURVES, strike=110)
    assert_needs_no_move(request, NAMES, monkeypatch)


@pytest.mark.parametrize("strike", [95, None])
@pytest.mark.parametrize("fixings", [{"count": 4, "end": 0.9}, {"continuous": True, "start": 0.1}])
def test_a_geometric_asian_moves_no_trade(fixings, strike, monkeypatch):
    curve = {"times": [0.3, 1.5], "volatilities": [0.4, 0.3]}
    model = {"type": "black_scholes", "volatility_curve": curve}
    terms = {"average": "geometric", "fixings": fixings, "strike": strike}
    assert_needs_no_move(trade("asian", model=model, market=CURVES, **terms), NAMES, monkeypatch)


def assert_needs_no_move(request, names, monkeypatch):
    monkeypatch.setattr(Valuation, "levels", lambda *_: pytest.fail("a trade was moved"))
    result, job = price(request | {"greeks": names}), job_of(request)
    for source in job._position.bumps():
        if source.is_even:  # the model has no diffusion
            continue
        true, doubt = reference_slope(job, source, 1e-12)
        assert doubt < 1e-4
        assert abs(getattr(result, source.name) - true) <= doubt + 1e-9, source.name
