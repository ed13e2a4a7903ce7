"""Arithmetic Asians under stochastic volatility."""

import pytest

import pricing
from pricing.core.budget import Limits
from pricing.engines.collocation.even import EvenGrid
from pricing.ladder import LadderRequest, price_ladder
from tests.support.checks import assert_keeps_promise
from tests.support.trades import BLACK_SCHOLES, trade
from tests.sweep.kinds.stochastic_averages import averages_under_a_still_variance
from tests.sweep.kinds.stochastic_volatility import still

HESTON = {
    "type": "heston",
    "v0": 0.0175,
    "kappa": 1.5768,
    "theta": 0.0398,
    "xi": 0.5751,
    "rho": -0.5711,
}


def test_zeng_and_kwoks_ten_year_call():
    """Zeng and Kwok (2013), table 4, print 18.2360, which is good to about 1e-3."""
    market = {"rate": 0.03, "dividend_yield": 0}
    request = trade("asian", model=HESTON, market=market, maturity=10, fixings={"count": 120})
    result = assert_keeps_promise(request | {"tolerance": 1e-3}, 18.2360, within=1e-3)
    assert result.diagnostics.engine == "collocation"


@pytest.mark.parametrize("side", ["call", "put"])
def test_a_seasoned_ladder_with_a_fixing_today_against_the_recursion(side):
    """At the highest spot, today's fixing already lifts the average over the strike."""
    terms = {"fixings": {"times": [0, 0.4, 0.9]}, "past_count": 5, "past_average": 130}
    request = trade("asian", side, extra={"tolerance": 1e-4}, **terms)
    exact, found = (
        price_ladder(
            LadderRequest(request=request | {"model": model}, spots=[45, 60, 170]), Limits()
        )
        for model in (BLACK_SCHOLES, still(BLACK_SCHOLES))
    )
    assert (found.diagnostics.engine, found.diagnostics.converged) == ("collocation", True)
    assert found.prices == pytest.approx(exact.prices, abs=2e-4)
    assert found.deltas == pytest.approx(exact.deltas, abs=1e-3)
    assert found.gammas == pytest.approx(exact.gammas, abs=1e-3)


def test_a_floating_strike_is_left_to_simulation():
    request = trade(
        "asian", model=HESTON, fixings={"count": 4}, strike=None, extra={"tolerance": 0.5}
    )
    assert pricing.price(request).diagnostics.engine == "monte_carlo"


@pytest.mark.parametrize("seed", [18, 19, 41, 47])
def test_few_fixings_whose_dividends_set_paths_down_beside_the_seam(seed):
    assert not [check for check in averages_under_a_still_variance(seed) if check.missed]


def test_the_seam_fits_the_grid_of_an_average_that_is_all_but_settled(monkeypatch):
    grids, make = [], EvenGrid._grid
    monkeypatch.setattr(EvenGrid, "_grid", lambda *given: grids.append(make(*given)) or grids[-1])
    assert not any(check.missed for check in averages_under_a_still_variance(3_083_862))
    assert grids
    assert all(grid.seam.size < grid.exponentials.size for grid, _ in grids)
