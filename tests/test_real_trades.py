"""Every trade of the benchmarks' grid converges, with a curve, cash dividends and a calendar."""

import pytest

from benchmarks.real_trades import CONTRACTS, MODELS, request
from pricing import price
from tests.support.checks import codes, estimate
from tests.support.trades import changed


@pytest.mark.slow
@pytest.mark.parametrize("contract", CONTRACTS)
@pytest.mark.parametrize("model", MODELS)
def test_the_default_tolerance_is_met_within_a_second(model, contract):
    for seed, flat in ((1, False), (2, True)):
        trade = request(model, contract, seed, flat)
        usual = price(trade | {"time_limit": 1})
        assert codes(usual) == set()
        assert usual.diagnostics.tolerance <= 1e-5 * trade["market"]["spot"]
        asked = price(trade | {"tolerance": 1e-4, "time_limit": 3})
        assert codes(asked) == set()
        assert abs(usual.price - asked.price) <= estimate(usual, asked)


@pytest.mark.parametrize("contract", ["Daily in", "Daily out"])
def test_a_tail_in_which_dividends_take_the_whole_spot(contract):
    trade = changed(request("nig", contract), "model", alpha=9.5, beta=-5.5)
    result = price(trade | {"time_limit": 1})
    assert codes(result) == set()
    other = price(trade | {"tolerance": 1e-3})
    assert abs(result.price - other.price) <= estimate(result, other)
