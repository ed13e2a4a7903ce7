import math

import numba
import numpy as np
import pytest
from scipy.special import erfcx
from scipy.stats import poisson

from pricing.numerics.normal import bell, poisson_mixture, poisson_window, signed_tail


@numba.njit
def both(points):
    return [(bell(z), signed_tail(z)) for z in points]


def test_the_bell_and_its_tail_are_good_to_rounding():
    z = np.arange(-19, 19, 1 / 64)  # whose squares are exact
    bells, tails = np.array(both(z)).T
    assert bells == pytest.approx(np.exp(-z * z / 2), rel=5e-16, abs=0)
    assert tails == pytest.approx(
        np.where(z > 0, -0.5, 0.5) * erfcx(abs(z) / math.sqrt(2)), rel=2e-15, abs=0
    )
    assert [pair[0] for pair in both(np.array([25, 1e200, -math.inf]))] == [0, 0, 0]


@pytest.mark.parametrize("rate", [1e-9, 0.01, 1.0, 37.5, 800.0, 1e5])
def test_poisson_windows_leave_out_less_than_the_tolerance(rate):
    first, last = poisson_window(rate, 1e-14)
    assert max(poisson.cdf(first - 1, rate), poisson.sf(last, rate)) < 1e-14
    masses = poisson_mixture(0.0, 1.0, rate, 0.0, 1.0, (first, last)).masses
    assert masses == pytest.approx(poisson.pmf(np.arange(first, last + 1), rate), rel=1e-8, abs=0)
