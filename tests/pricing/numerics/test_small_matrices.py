import numpy as np
import pytest
from scipy.optimize import nnls

from pricing.numerics.small_matrices import shortest


@pytest.mark.parametrize("seed", range(40))
def test_the_shortest_solution_is_that_of_scipys_least_squares(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 9))
    rows = rng.normal(size=(3 * size, size))
    bounds = rows @ rng.normal(size=size) - rng.random(3 * size)
    system = np.vstack((rows.T, bounds))
    target = np.eye(size + 1)[-1]
    residual = system @ nnls(system, target)[0] - target
    assert shortest(rows, bounds) == pytest.approx(-residual[:-1] / residual[-1], abs=1e-8)


def test_bounds_that_contradict_each_other_have_no_solution():
    assert np.isnan(shortest(np.array([[1.0, 0.0], [-1.0, 0.0]]), np.ones(2))).all()
