"""Orthonormal functions on a half-line, against quadrature."""

import math

import numpy as np
import pytest
from scipy.special import eval_laguerre

from pricing.numerics.half_line import HalfLine

BASIS = HalfLine(np.geomspace(300, 0.7, 14))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


def rule(start, stop):
    ends = start + np.append(0, np.geomspace(1e-4, stop - start, 60))
    halves = np.diff(ends)[:, None] / 2
    return (ends[:-1, None] + halves * (1 + _NODES)).ravel(), (halves * _WEIGHTS).ravel()


def test_equal_rates_give_laguerres_functions():
    points = np.array([0.0, 0.01, 0.7, 4.0])
    exact = 2 * np.exp(-2 * points[:, None]) * eval_laguerre(np.arange(8), 4 * points[:, None])
    assert HalfLine(np.full(8, 2.0)).at(points) == pytest.approx(exact, abs=1e-12)


def test_the_functions_and_their_transforms_are_orthonormal():
    points, weights = rule(0, 60)
    rows = BASIS.at(points)
    assert rows.T * weights @ rows == pytest.approx(np.eye(14), abs=1e-11)
    transforms = np.vstack(BASIS.transforms)
    assert transforms @ transforms.T == pytest.approx(np.eye(28), abs=1e-11)
    nodes, vectors = BASIS.positions()
    assert vectors * nodes @ vectors.T == pytest.approx(rows.T * weights * points @ rows, abs=1e-10)


@pytest.mark.parametrize(("rate", "end"), [(0.5, math.inf), (0.5, 0.3), (-0.7, 2.0)])
def test_integrals(rate, end):
    points, weights = rule(0, min(end, 60))
    exact = weights * np.exp(-rate * points) @ BASIS.at(points)
    assert BASIS.integrals(rate, end) == pytest.approx(exact, abs=1e-11)


def test_tails():
    points, weights = rule(0.2, 60)
    series = np.cos(np.arange(14.0))
    tail = BASIS.at(np.array([0.2]))[0] @ BASIS.tails(series)
    assert tail == pytest.approx(weights @ BASIS.at(points) @ series, abs=1e-11)
