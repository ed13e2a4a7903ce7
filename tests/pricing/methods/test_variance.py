"""Collocation in the variance, and the bounds on moves, against the characteristic function."""

import math

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import norm

from pricing.core.variance import SquareRoot
from pricing.methods.variance_axis import VarianceAxis
from pricing.methods.variance_moments import distances

HESTON = SquareRoot(0.04, 0.075, 1.5, 0.6, -0.7)
LAWS = [
    HESTON,
    HESTON._replace(start=0.0),
    HESTON._replace(xi=0.0, start=0.2),
    HESTON._replace(intensity=0.5, mean=-0.1, stdev=0.1, variance_jump=0.04, slope=-0.5),
    HESTON._replace(rho=0.9, reversion=0.2).mirrored(),
]


def passed(law, *move):
    return distances(np.array([*law, law.compensator]), np.array([move], float), 12.0)[0]


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("z", [0.5 + 1j, 9j])
def test_the_axis_gives_the_characteristic_function(law, z):
    axis = VarianceAxis(law, 0.7, 18.0, 56)
    matrix = axis.generator + z * axis.mixed + np.diag(z * (z - 1) / 2 * axis.nodes)
    jumps = np.exp(z * law.mean + (z * law.stdev) ** 2 / 2) * axis.after_jump(np.array([z]))[0]
    matrix += law.intensity * jumps - (law.intensity + z * law.compensator) * np.eye(56)
    found = axis.interpolation(np.array([law.start]))[0] @ expm(0.7 * matrix).sum(axis=1)
    with np.errstate(all="ignore"):
        assert found == pytest.approx(np.exp(law.exponent(np.array([z]), 0.7)[0]), abs=1e-8)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("side", [-1, 1])
def test_one_move_in_two_parts_is_chernoffs_bound(law, side):
    with np.errstate(all="ignore"):
        powers = np.geomspace(1e-3, 1, 4000) * min(abs(law.moments(1.0)[side > 0]), 100)
        exact = np.nanmin((12 + law.exponent(side * powers, 1.0)) / powers)
    # Jumps in the variance are bounded, not integrated.
    most = 1.4 if law.variance_jump else 1.02
    assert 0.9 * exact <= passed(law, 0.4, 0.6, side, side) <= most * exact


def test_a_gaussian_round_trip_is_as_likely_as_its_reflection():
    distance = passed(SquareRoot(1e-4, 0.0, 0.0, 0.0, 0.0), 0.3, 0.7, 1, -1)
    assert distance == pytest.approx(0.01 * math.sqrt(24), rel=2e-3)
    assert norm.sf(distance / 0.01) < math.exp(-12)
