"""The inverse of Black's formula."""

import math

import mpmath
import numpy as np
import pytest

from pricing.numerics.black_inverse import implied_deviation, implied_deviations


def exact(log, deviation):
    """The price out of the money, and its slope in the deviation."""
    log, deviation = mpmath.mpf(log), mpmath.mpf(deviation)
    side = 1 if log >= 0 else -1
    d = deviation / 2 - log / deviation
    cash = mpmath.exp(log) * mpmath.ncdf(side * (d - deviation))
    return float(side * (mpmath.ncdf(side * d) - cash)), float(mpmath.npdf(d))


def test_full_precision_from_the_money_to_the_far_wings():
    rng = np.random.default_rng(0)
    deviations = 10 ** rng.uniform(-9, 1.1, 400)
    logs = deviations * rng.choice([0, 1e-6, 0.1, 1, 5, 30], 400) * rng.uniform(-1, 1, 400)
    with mpmath.workdps(60):
        prices, slopes = np.array(list(map(exact, logs, deviations))).T
    misses = np.abs(implied_deviations(logs, prices) - deviations)
    # The second term is what the rounding of the price itself leaves open.
    assert (misses / (deviations + prices / slopes)).max() < 4e-15


@pytest.mark.parametrize(
    ("log", "price"),
    [(0.1, -1e-9), (0.1, 1.0), (-1.0, 0.37), (math.nan, 0.1), (0.0, math.nan), (math.inf, 0.1)],
)
def test_a_price_with_no_deviation(log, price):
    assert math.isnan(implied_deviation(log, price))


def test_the_least_prices():
    assert implied_deviation(0.3, 0.0) == 0
    assert implied_deviation(0.0, 1e-300) == pytest.approx(math.sqrt(2 * math.pi) * 1e-300, abs=0)
    with mpmath.workdps(60):
        price, _ = exact(1.0, implied_deviation(1.0, 1e-315))
    assert price == pytest.approx(1e-315, abs=0)


def test_arrays_are_broadcast():
    logs = np.array([[-0.1], [0.2]])
    prices = np.array([0.01, 0.02, 0.03])
    alone = [[implied_deviation(log, price) for price in prices] for log in logs[:, 0]]
    assert implied_deviations(logs, prices).tolist() == alone
