"""The elements' matrices and the rational step, against formulas."""

import numpy as np
import pytest
from scipy.linalg import expm

from pricing.numerics.element_jumps import exponential_jumps, normal_landings
from pricing.numerics.element_systems import ElementSystem
from pricing.numerics.elements import Elements
from pricing.numerics.rational_step import GAMMA, rational_step

SPACE = Elements(np.array([-9, -5, -2.5, -1, -0.01, 0, 1.2, 3, 5, 9.0]), 14, (True, False))
POINTS, PROJECT = SPACE.projection(np.empty(0))
BELL = PROJECT @ np.exp(-(POINTS**2) / 2)
PLACES = np.array([-1.7, -0.005, 0.6, 2.0])


def read(coefficients):
    return SPACE.reading(PLACES) @ coefficients


def test_the_derivatives_of_a_bell():
    bell = np.exp(-(PLACES**2) / 2)
    exact = np.column_stack((bell, -PLACES * bell, (PLACES**2 - 1) * bell))
    assert SPACE.derivatives_at(BELL, PLACES) == pytest.approx(exact, abs=1e-5)


def test_no_derivative_can_make_a_solution_grow():
    first, penalty, second = Elements(SPACE.edges, 7, (True, True)).derivatives()
    for matrix in (second, first + penalty, penalty - first):
        assert np.linalg.eigvalsh(matrix + matrix.T).max() < 1e-9


def test_normal_jumps_widen_a_bell():
    landed = normal_landings(SPACE, np.array([0.3]), 0.5)[0] @ BELL
    assert read(landed) == pytest.approx(np.exp(-((PLACES + 0.3) ** 2) / 2.5) / 1.25**0.5, abs=1e-8)


@pytest.mark.parametrize("rate", [2.0, -3.0, 500.0, -4e4])
def test_exponential_jumps_against_gauss_laguerre(rate):
    sizes, chances = np.polynomial.laguerre.laggauss(80)
    landed = np.exp(-((PLACES[:, None] + sizes / rate) ** 2) / 2) @ chances
    found = read(exponential_jumps(SPACE, np.array([abs(rate)]), np.array([rate])) @ BELL)
    assert found == pytest.approx(abs(rate) * (landed - np.exp(-(PLACES**2) / 2)), abs=1e-5)


def test_a_coupled_system_gives_back_a_known_solution():
    mixers = np.random.default_rng(0).normal(0, 0.1, (3, 2, 2))
    mixers += np.array([1, 0, -1])[:, None, None] * np.eye(2)
    bell = np.exp(-(POINTS**2) / 2)
    vector = np.array([1.0, -2.0])
    loads = np.column_stack((bell, -POINTS * bell, (POINTS**2 - 1) * bell)) @ (mixers @ vector)
    found = ElementSystem(SPACE).factorise(mixers)(PROJECT @ loads)
    assert read(found) == pytest.approx(np.outer(read(BELL), vector), abs=1e-7)


def stepped(matrix, source, count):
    inverse = np.linalg.inv(np.eye(len(matrix)) - GAMMA / count * matrix)
    values = np.ones(len(matrix))
    for _ in range(count):
        values = rational_step(values, inverse.dot, GAMMA / count * source)
    return values


def test_the_step_is_of_eighth_order():
    matrix = np.array([[-1.0, 3.0], [-2.0, -0.5]])
    source = np.array([0.3, -1.0])
    steady = -np.linalg.solve(matrix, source)
    exact = steady + expm(matrix) @ (1 - steady)
    coarse, fine = (np.linalg.norm(stepped(matrix, source, count) - exact) for count in (6, 12))
    assert 200 < coarse / fine < 320


def test_the_step_damps_every_decaying_mode():
    rates = np.outer(np.logspace(-2, 9, 200), np.exp(1j * np.linspace(np.pi / 2, np.pi, 7)))
    factors = rational_step(np.ones_like(rates), lambda values: values / (1 - GAMMA * rates), 0.0)
    assert np.abs(factors).max() < 1 + 1e-12
    assert np.abs(factors[-1]).max() < 1e-6
