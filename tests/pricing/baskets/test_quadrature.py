"""European baskets on which a cubature is easily fooled, against independent methods."""

import re

import numpy as np
import pytest
from scipy.stats import norm

import pricing
from tests.support.baskets import random_basket
from tests.support.european_baskets import conditioned, convolved, extremum
from tests.support.trades import changed, pick
from tests.sweep.kinds.correlated_baskets import checks_along_the_factor, correlated_request
from tests.sweep.kinds.european_baskets import (
    correlated_spread,
    greek_checks,
    price_checks,
    spread_of_three,
)


def basket(spots, volatilities, correlation, years, strike, option_type="call", **contract):
    """A request at a rate of 3%. One number for `correlation` holds for every pair."""
    count = len(spots)
    matrix = np.full((count, count), correlation, float)
    np.fill_diagonal(matrix, 1)
    return {
        "market": {"spots": spots, "rate": 0.03, "dividend_yields": [0.0] * count},
        "model": {
            "type": "black_scholes",
            "volatilities": volatilities,
            "correlation": matrix.tolist(),
        },
        "contract": {
            "type": "basket",
            "payoff": "weighted_sum",
            "weights": [1 / count] * count,
            "option_type": option_type,
            "strike": strike,
            "maturity": years,
            **contract,
        },
        "time_limit": 300,
    }


def one_factor(method, loadings, spots, volatilities, *terms, **contract):
    loadings = np.array(loadings, float)
    request = basket(spots, volatilities, np.outer(loadings, loadings), *terms, **contract)
    return request, lambda moved: method(moved, loadings)


def spread(*terms):
    return basket(*terms, weights=[1, -1]), conditioned


def assert_no_miss(checks):
    assert [check for check in checks if check.missed] == []
    assert max(check.uncertainty for check in checks) < 1e-4


FIVE = [100, 120, 120, 80, 110], [0.42, 0.26, 0.16, 0.47, 0.21]
THREE = [100, 100, 100], [0.53, 0.3, 0.4]
CASES = {
    "spread put": spread([100, 80], [0.26, 0.11], 0.995, 5, 30, "put"),
    "short spread": spread([100, 70], [0.5, 0.13], 0.999, 0.25, 20),
    "spread at 0.98": spread([100, 95], [0.56, 0.16], 0.98, 2, 10),
    "spread out of the money": spread([100, 105], [0.1, 0.35], 0.99, 0.25, 20),
    "spread with two roots": spread([100, 100], [0.44, 0.1], 0.999, 1, 10, "put"),
    "three": one_factor(convolved, [0.2, -0.9, 0.5], *THREE, 3, 100, "put"),
    "best of three": one_factor(
        extremum, [0.6] * 3, *THREE, 1, 60, "put", payoff="max", weights=[1] * 3
    ),
    "worst of five": one_factor(extremum, [0.6] * 5, *FIVE, 1, 90, payoff="min", weights=[1] * 5),
    "five": one_factor(convolved, [0.2**0.5] * 5, *FIVE, 5, 67, "put"),
    "five independent": one_factor(
        convolved, [0] * 5, [90, 80, 110, 100, 100], [0.4, 0.56, 0.5, 0.12, 0.35], 3, 100
    ),
    "far tail": one_factor(
        convolved, [-0.9, 0.9, 0.8, 0.5, 0.6], [100] * 5, [0.65, 0.29, 0.21, 0.28, 0.2], 1, 345
    ),
}


@pytest.mark.parametrize("tolerance", [None, 1e-2])
@pytest.mark.parametrize("name", CASES)
def test_the_estimate_covers_the_error(name, tolerance):
    assert_no_miss(price_checks(*CASES[name], tolerance))


def test_coarse_rules_that_agree_on_a_steep_kink_are_not_believed():
    """A put on one asset less two others, at a correlation of 0.984. It is worth 9.0447."""
    assert_no_miss(correlated_spread(1001674))


@pytest.mark.parametrize("seed", [1047, 2617])
def test_the_estimate_covers_a_kink_that_is_steep_at_or_near_its_likeliest_point(seed):
    request, _ = spread_of_three(np.random.default_rng(seed))
    assert_no_miss(price_checks(request, conditioned, 1e-2))


@pytest.mark.parametrize("name", [name for name in CASES if "five" not in name])
def test_greeks_are_good_to_a_thousandth(name):
    assert_no_miss(greek_checks(*CASES[name], asset=0))


def test_theta_from_drawn_jumps_is_good_to_a_thousandth_or_says_how_good():
    request, reference = one_factor(convolved, [0.5] * 5, *FIVE, 1, 100, "put")
    jumps = {"intensities": [2] * 5, "means": [-0.1] * 5, "stdevs": [0.2] * 5}
    request = changed(request, "model", type="merton", own_jumps=jumps)
    later, sooner = (reference(changed(request, "contract", maturity=t))[0] for t in (1.001, 0.999))
    theta = (sooner - later) / 0.002
    result = pricing.price_basket(request | {"greeks": ["theta"], "time_limit": 0.8})
    messages = " ".join(warning.message for warning in result.diagnostics.warnings)
    doubt = re.search(r"Theta may be off by (\S+)\.", messages)
    assert abs(result.theta - theta) <= (float(doubt[1]) if doubt else 1e-3 * abs(theta))


@pytest.mark.parametrize("engine", ["auto", "conv"])
def test_vega_of_an_exchange_option_is_margrabes(engine):
    request, _ = spread([100, 100], [0.44, 0.1], 0.99, 1, 0)
    deviation = np.sqrt(0.44**2 + 0.1**2 - 2 * 0.99 * 0.44 * 0.1)
    shares = np.array([0.44 - 0.99 * 0.1, 0.1 - 0.99 * 0.44]) / deviation
    result = pricing.price_basket(request | {"greeks": ["vega", "rho"], "engine": engine})
    assert result.vega == pytest.approx(100 * norm.pdf(deviation / 2) * shares, rel=1e-6)
    assert result.rho == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("second", "codes"), [(0.3, ["greeks_inaccurate"]), (0.29, [])])
def test_vega_is_doubted_only_at_a_kink(second, codes):
    """With a correlation of 1 an exchange option depends on the size of the volatilities' gap."""
    request, _ = spread([100, 100], [0.3, second], 1, 1, 0)
    result = pricing.price_basket(request | {"greeks": ["vega"]})
    assert [warning.code for warning in result.diagnostics.warnings] == codes


def test_an_all_but_riskless_asset_leaves_a_minimum_all_but_unchanged():
    """With one asset fixed at its forward, the call is a spread of calls on the other two."""
    request = basket([100] * 3, [1e-6, 0.2, 0.3], 0.5, 1, 100, payoff="min", weights=[1] * 3)
    pairs = [
        one_factor(
            extremum,
            [0.5**0.5] * 2,
            [100] * 2,
            [0.2, 0.3],
            1,
            strike,
            payoff="min",
            weights=[1] * 2,
        )
        for strike in (100, 100 * np.exp(0.03))
    ]
    low, high = (reference(pair)[0] for pair, reference in pairs)
    result = pricing.price_basket(request)
    assert result.price == pytest.approx(low - high, abs=1e-4)
    assert not result.diagnostics.warnings


@pytest.mark.parametrize("payoff", ["weighted_sum", "min"])
def test_thousands_of_jump_counts_are_summed(payoff):
    method = convolved if payoff == "weighted_sum" else extremum
    weights = [1 / 3 if payoff == "weighted_sum" else 1] * 3
    request, reference = one_factor(
        method, [0.5] * 3, *THREE, 1, 90, "put", payoff=payoff, weights=weights
    )
    jumps = {"intensities": [2] * 3, "means": [-0.1] * 3, "stdevs": [0.1] * 3}
    request = changed(request, "model", type="merton", own_jumps=jumps)
    assert_no_miss(price_checks(request, reference, 1e-5))


@pytest.mark.parametrize("seed", [195, 489])
def test_a_leader_that_is_seldom_overtaken_is_seen_to_be(seed):
    """With correlations near 1, plain draws of eight or nine assets all missed it, and agreed."""
    rng = np.random.default_rng([seed, 5])
    assets = int(rng.integers(2, 11))
    share = pick(rng, None, None, rng.uniform(0.4, 0.99))
    request, loadings = correlated_request(rng, assets, share)
    assert_no_miss(checks_along_the_factor(request | {"tolerance": 1e-2}, loadings))


def test_a_geometric_basket_with_many_sources_of_jumps_is_walked_as_one_asset():
    request = random_basket(3, 4, "geometric", jumps=True, tolerance=1e-3)
    jumps = {"intensities": [0.3] * 4, "means": [-0.2] * 4, "stdevs": [0.2] * 4}
    request = changed(request, "model", own_jumps=jumps)
    walked, summed = (pricing.price_basket(request | {"engine": e}) for e in ("conv", "quadrature"))
    assert walked.price == pytest.approx(summed.price, abs=2e-3)
    assert walked.delta == pytest.approx(summed.delta, abs=1e-4)
    assert np.array(walked.gamma) == pytest.approx(np.array(summed.gamma), abs=1e-5)
