"""What a calibration leaves out, warns of and refuses."""

import math

import pytest

import pricing
from pricing.calibration.request import EXAMPLE, MAX_QUOTES
from tests.data import dax
from tests.support.chains import CASH, codes, option, options

PUT = option(120, 1, side="put")
AMERICAN = PUT | {"type": "american"}
BAD = {
    "crossed": {"contract": PUT, "bid": 22, "ask": 21},
    "price: is zero": {"contract": PUT, "price": 0},
    "below the intrinsic value, 20": {"contract": AMERICAN, "price": 19},
    "no more than the intrinsic": {"contract": AMERICAN, "price": 20},
    "upper bound": {"contract": PUT, "price": 119},
    "bounds": {"contract": AMERICAN, "price": 130},
    "expired": {"contract": option(100, 0), "price": 1},
    "repeats quotes.0": EXAMPLE["quotes"][0],
    "weight: is zero": {"contract": PUT, "price": 21, "weight": 0},
    "decimals": {"contract": PUT, "volatility": 25},
    "finite": {"contract": PUT, "price": math.nan},
    "exactly one": {"contract": PUT, "price": 21, "volatility": 0.2},
    "contract.type": {"contract": PUT | {"type": "digital"}, "price": 0.5},
    "object": 7,
}


def test_each_bad_quote_has_its_reason_and_costs_no_other():
    result = pricing.calibrate(EXAMPLE | {"quotes": [*EXAMPLE["quotes"], *BAD.values()]})
    assert result.model == pricing.calibrate(EXAMPLE).model
    assert "quotes_left_out" in codes(result)
    for words, quote in zip(BAD, result.quotes[len(EXAMPLE["quotes"]) :], strict=True):
        assert not quote.used
        assert words in quote.reason


@pytest.mark.parametrize(
    ("contract", "volatility", "code", "words"),
    [
        (option(105, 1), 0.3, "arbitrage", "Across strikes"),
        (option(100, 1.5), 0.15, "arbitrage", "Across maturities"),
        (option(100, 1), 0.24, "repeated_quotes", "quotes.4, quotes.9"),
    ],
)
def test_quotes_that_disagree(contract, volatility, code, words):
    assert code not in codes(pricing.calibrate(EXAMPLE))
    quotes = [*EXAMPLE["quotes"], {"contract": contract, "volatility": volatility}]
    warnings = pricing.calibrate(EXAMPLE | {"quotes": quotes}).diagnostics.warnings
    [message] = [each.message for each in warnings if each.code == code]
    assert words in message
    assert "quotes.9" in message


def test_too_few_quotes():
    result = pricing.calibrate(EXAMPLE | {"quotes": EXAMPLE["quotes"][:2]})
    assert {"too_few_quotes", "parameter_undetermined"} <= codes(result)


def test_a_parameter_on_a_bound():
    result = pricing.calibrate(EXAMPLE | {"fixed": {"kappa": 2, "xi": 0.05}})
    assert (result.model.kappa, result.model.xi) == (2, 0.05)
    assert any("rho = -0.999" in each.message for each in result.diagnostics.warnings)


@pytest.mark.parametrize("name", ["svcj", "local_volatility"])
def test_running_out_of_time(name):
    result = pricing.calibrate(dax.request(name) | {"time_limit": 0.001})
    assert not result.diagnostics.converged
    assert "out_of_time" in codes(result)
    assert 0 < result.rmse < 0.2


def test_americans_that_were_not_priced_again():
    quotes = [{"contract": each, "volatility": 0.25} for each in options(kind="american")]
    request = {"market": CASH, "model_type": "heston", "quotes": quotes, "fixed": {"xi": 0.5}}
    result = pricing.calibrate(request | {"time_limit": 0.1})
    assert not result.diagnostics.converged
    assert "not_repriced" in codes(result)


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"fixed": {"sigma": 1}}, "fixed.sigma"),
        ({"fixed": {"rho": 2}}, "fixed.rho"),
        ({"start": {"v0": -1}}, "start.v0"),
        ({"start": {"kappa": 1}}, "start.kappa"),
        ({"model_type": "kou", "fixed": {"up_rate": 0.5}}, "fixed.up_rate"),
        ({"model_type": "local_volatility"}, "fixed.kappa"),
        ({"model_type": "sabr"}, "model_type"),
        ({"quotes": [7] * (MAX_QUOTES + 1)}, "quotes"),
        ({"quotes": [BAD["crossed"]]}, "quotes.0.bid"),
        ({"quotes": [BAD["decimals"]]}, "quotes.0.volatility"),
    ],
)
def test_refusals(change, field):
    with pytest.raises(pricing.PricingError) as caught:
        pricing.calibrate(EXAMPLE | change)
    assert (caught.value.code, caught.value.errors[0].field) == ("invalid_request", field)
