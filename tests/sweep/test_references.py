"""The sweep's own reader and pricer, against publications and against the other references."""

import pytest

from tests.support import trades
from tests.support.dense import dense_price
from tests.support.levy import mixture_price
from tests.support.reading import Reading
from tests.support.walker import Walker


def walked(request):
    return Walker(Reading(request)).walk()


def test_a_bermudan_of_lord_and_others():
    """Lord, Fang, Bervoets and Oosterlee (2008), table 3."""
    model = {"type": "black_scholes", "volatility": 0.25}
    market = {"rate": 0.1, "dividend_yield": 0}
    request = trades.trade(
        "bermudan", "put", model=model, market=market, strike=110, exercise={"count": 10}
    )
    assert walked(request).price == pytest.approx(11.98745352, abs=5e-9)


@pytest.mark.parametrize("kind", trades.KINDS)
def test_the_walk_meets_dense_quadrature(kind):
    request = trades.random_trade(3, kind, trades.black_scholes_model, 4)
    found, spot = walked(request), request["market"]["spot"]
    assert found.doubt < 1e-11 * spot
    assert found[:3] == pytest.approx(dense_price(request), rel=1e-9, abs=1e-12 * spot)


def test_the_walk_meets_a_mixture_of_normal_laws():
    request = trades.trade(model={"type": "nig", "alpha": 15, "beta": -5, "delta": 0.5})
    assert walked(request).price == pytest.approx(mixture_price(request), abs=1e-11)


def test_a_monthly_schedule_steps_round_easter():
    """Good Friday is 26 March 2027, and TARGET opens again on Tuesday the 30th."""
    request = trades.trade(
        "bermudan", market={"valuation_date": "2027-02-26", "day_count": "act_360"}
    )
    reading = Reading(trades.changed(request, "contract", maturity=None, expiry_date="2027-05-26"))
    moments = reading.moments({"frequency": "monthly", "calendar": "TARGET"})
    assert [360 * moment.time for moment in moments] == pytest.approx([32, 59, 89])
