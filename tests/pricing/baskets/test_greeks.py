"""A basket's Greeks against differences, and under a change in the assets' order."""

import numpy as np
import pytest

import pricing
from tests.support.baskets import PAYOFFS, random_basket
from tests.support.trades import changed


def permuted(value, order):
    if isinstance(value, dict):
        return {name: permuted(item, order) for name, item in value.items()}
    return [permuted(value[i], order) for i in order] if isinstance(value, list) else value


@pytest.mark.parametrize("payoff", PAYOFFS)
@pytest.mark.parametrize(
    ("order", "jumps", "exercise"),
    [([2, 0, 1], False, None), ([1, 0], True, None), ([1, 0], False, {"count": 3})],
)
def test_the_order_of_the_assets_does_not_matter(payoff, order, jumps, exercise):
    request = random_basket(20, len(order), payoff, jumps, exercise, tolerance=2e-3)
    one, other = pricing.price_basket(request), pricing.price_basket(permuted(request, order))
    allowed = one.diagnostics.error_estimate + other.diagnostics.error_estimate
    assert abs(one.price - other.price) <= allowed <= 4e-3
    assert other.delta == pytest.approx(permuted(one.delta, order), abs=2e-3)
    assert np.array(other.gamma) == pytest.approx(np.array(permuted(one.gamma, order)), abs=5e-4)


def differences(request, part, name, step, asset=None):
    """The slopes of the price and of the deltas in one input."""
    value = np.array(request[part][name])
    move = step if asset is None else step * np.eye(value.size)[asset]
    up, down = (
        pricing.price_basket(changed(request, part, **{name: (value + by).tolist()}))
        for by in (move, -move)
    )
    return (up.price - down.price) / (2 * step), np.subtract(up.delta, down.delta) / (2 * step)


@pytest.mark.parametrize(
    ("payoff", "jumps", "exercise"),
    [
        *((payoff, False, None) for payoff in PAYOFFS),
        ("weighted_sum", True, None),
        ("weighted_sum", False, {"count": 3}),
    ],
)
def test_greeks_against_differences(payoff, jumps, exercise):
    request = random_basket(21, 2, payoff, jumps, exercise, tolerance=1e-5)
    result = pricing.price_basket(request | {"greeks": ["vega", "theta", "rho"]})
    for asset in range(2):
        delta, gammas = differences(request, "market", "spots", 0.1, asset)
        assert result.delta[asset] == pytest.approx(delta, abs=2e-4)
        assert result.gamma[asset] == pytest.approx(gammas, abs=2e-5)
        vega, _ = differences(request, "model", "volatilities", 1e-3, asset)
        assert result.vega[asset] == pytest.approx(vega, abs=2e-2)
    assert result.rho == pytest.approx(differences(request, "market", "rate", 1e-3)[0], abs=2e-2)
    if not exercise:  # a longer maturity would also stretch the schedule
        slope, _ = differences(request, "contract", "maturity", 1e-3)
        assert result.theta == pytest.approx(-slope, abs=2e-2)
