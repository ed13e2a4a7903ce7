import math

import numpy as np
import pytest

from pricing.numerics.gauss_derivatives import CURVATURE, SLOPE, transform_and_differentiate
from pricing.numerics.gauss_transform import plan_transform
from pricing.numerics.normal import Mixture

SOURCES = np.linspace(-1, 1, 403)
TARGETS = np.linspace(-0.7, 0.9, 301)


@pytest.mark.parametrize(
    ("stdevs", "direct"), [([0.01], 1), ([0.3], 0), ([0.01, 0.012, 0.3, 0.4], 2)]
)
def test_bands_and_expansions_match_direct_sums(stdevs, direct):
    count = len(stdevs)
    mixture = Mixture(np.full(count, 1 / count), np.linspace(0.1, -0.2, count), np.array(stdevs))
    plan = plan_transform(SOURCES, TARGETS, mixture, 1e-15, 50.0, math.inf)
    assert plan.direct_components == direct
    charges = np.random.default_rng(0).normal(size=(4, SOURCES.size)) / SOURCES.size
    expected = np.zeros((6, TARGETS.size))
    for mass, mean, stdev in zip(*mixture, strict=True):
        z = (SOURCES[:, None] - TARGETS - mean) / stdev
        density = mass * np.exp(-z * z / 2) / (stdev * math.sqrt(2 * math.pi))
        expected[:4] += charges @ density
        expected[SLOPE] += charges[0] @ (density * z / stdev)
        expected[CURVATURE] += charges[0] @ (density * (z * z - 1) / stdev**2)
    found = transform_and_differentiate(plan, SOURCES, TARGETS, mixture, charges)
    for row, exact in zip(found[:, : TARGETS.size], expected, strict=True):
        assert row == pytest.approx(exact, abs=1e-11 * np.abs(exact).max())
