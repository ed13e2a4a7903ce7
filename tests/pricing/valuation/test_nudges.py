"""Greeks from barely moved trades, on made-up engines whose faults are known, and on real ones."""

import math

import numpy as np
import pytest

from pricing import price, price_basket
from pricing.baskets.request import EXAMPLE
from pricing.core.budget import Budget, Limits
from pricing.valuation import greeks
from pricing.valuation.differences import Level
from pricing.valuation.nudges import nudged
from pricing.valuation.one_asset import OneAsset
from pricing.valuation.promises import Accuracy, Input
from tests.support.trades import MERTON, changed, trade
from tests.sweep.kinds import ex_dates
from tests.sweep.kinds import greeks as draws

SOURCES = [Input("vega", 0.3), Input("rho", 0.3)]


def slopes_of(value, estimate=lambda *_: 1e-8, sources=SOURCES):
    """Those that are taken from an engine with this price and estimate, in the two inputs' moves."""

    def prices_of(moves):
        sizes = [sum(size for source, size in moves if source == each) for each in sources]
        level = Level(value(*sizes), np.full(3, estimate(*sizes)), np.zeros(1), np.zeros(1))
        return lambda _: iter([level])

    accuracy = Accuracy(100.0, 1e-6, 1e-6, False)
    found = nudged(sources, prices_of([]), prices_of, accuracy, "cos", 0.3, Budget(Limits()))
    return [found.get(source) for source in sources]


def smooth(x, y):
    return 10 * math.exp(2 * x - 3 * y)


def test_a_smooth_price_gives_its_slopes():
    assert slopes_of(smooth) == pytest.approx([20, -30], rel=1e-6)


@pytest.mark.parametrize("at", [-1e-8, 0.0, 1e-8])
def test_a_step_in_the_price_is_seen(at):
    assert slopes_of(lambda x, y: smooth(x, y) + 1e-8 * (x > at)) == [None, None]


def test_a_kink_is_seen_unless_the_input_keeps_to_one_side():
    def kinked(x, y):
        return smooth(x, y) + abs(y)

    assert slopes_of(kinked) == [None, None]
    sided = [SOURCES[0], SOURCES[1]._replace(side=-1)]
    assert slopes_of(kinked, sources=sided) == pytest.approx([20, -31], rel=1e-6)


def test_an_error_that_is_steep_in_one_input_loses_that_slope_alone():
    def error(x, _):
        return 1e-6 * math.sin(1e4 * x + 1e-2)

    found = slopes_of(lambda x, y: smooth(x, y) + error(x, y), lambda *at: abs(error(*at)))
    assert found == [None, pytest.approx(-30, rel=1e-6)]


def by_differences(price, request, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(greeks, "nudged", lambda *_: {})
        return price(request)


def test_three_greeks_take_four_moved_trades(monkeypatch):
    request = trade("asian", model=MERTON, fixings={"count": 4})
    request |= {"greeks": ["vega", "theta", "rho"]}
    monkeypatch.setattr(OneAsset, "slopes", lambda *_: iter(()))
    expected = by_differences(price, request, monkeypatch)
    moved = []
    move = OneAsset.moved
    monkeypatch.setattr(OneAsset, "moved", lambda own, by: moved.append(by) or move(own, by))
    result = price(request)
    assert [len(each) for each in moved] == [3, 1, 1, 1]
    for name in request["greeks"]:
        assert getattr(result, name) == pytest.approx(getattr(expected, name), abs=1e-4)


def test_each_asset_keeps_its_place_if_only_some_are_nudged(monkeypatch):
    request = changed(EXAMPLE, "contract", payoff="geometric", exercise={"times": [0.5]})
    request = changed(request, "model", volatilities=[0.1, 0.4]) | {"greeks": ["vega"]}
    expected = by_differences(price_basket, request, monkeypatch).vega
    assert abs(expected[0] - expected[1]) > 1
    for kept in (slice(1), slice(1, 2), slice(2)):
        monkeypatch.setattr(greeks, "nudged", lambda own, *rest, k=kept: nudged(own[k], *rest))
        assert price_basket(request).vega == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("draw", "seed"),
    [
        pytest.param(ex_dates.greeks_with_a_vanishing_dividend, 713, id="a rate near zero"),
        pytest.param(draws.greeks_by_simulation, 5001, id="a price that leaps within a long step"),
    ],
)
def test_where_an_inputs_scale_misleads(draw, seed):
    checks = draw(seed)
    assert checks
    assert not [check for check in checks if check.missed]
