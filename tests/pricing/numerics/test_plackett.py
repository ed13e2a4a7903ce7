import numpy as np
import pytest
from scipy.stats import norm

from pricing.numerics import plackett
from tests.support.european_baskets import normal_rule


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("own", [0.8, 0.1, 0.003])
def test_chances_and_gradients_are_integrals_over_a_common_factor(size, own):
    rng = np.random.default_rng(size)
    owns = own * rng.uniform(0.5, 1, size)
    loadings = np.sqrt(1 - owns**2) * (-1) ** np.arange(size)
    bounds = 0.7 + own * rng.normal(size=size)
    covariance = np.outer(loadings, loadings) + np.diag(owns**2)
    factor, weights = normal_rule(own / 8, 8.5)
    limits = (bounds - np.outer(factor, loadings)) / owns
    logs = norm.logcdf(limits)
    total = logs.sum(axis=1)
    gradient = weights @ np.exp(total[:, None] - logs + norm.logpdf(limits)) / owns
    chance = weights @ np.exp(total)
    assert plackett.chances(bounds, covariance, 1.5) == pytest.approx(chance, abs=1e-12)
    assert plackett.gradients(bounds, covariance, 1.5) == pytest.approx(gradient, abs=1e-10)
