"""The elements' matrices and the rational step, against formulas."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import ndtr

from pricing.numerics.contour_step import factorise, take_steps, talbot_rule
from pricing.numerics.element_jumps import exponential_jumps, normal_landings
from pricing.numerics.element_systems import ElementSystem
from pricing.numerics.elements import Elements
from pricing.numerics.rational_step import GAMMA, rational_step

SPACE = Elements(np.array([-9, -5, -2.5, -1, -0.01, 0, 1.2, 3, 5, 9.0]), 14, (True, False))


def projected(function):
    return SPACE.project(lambda x: function(x)[:, None], np.empty(0))[:, 0]


BELL = projected(lambda x: np.exp(-(x**2) / 2))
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
    vector = np.array([1.0, -2.0])

    def loads(x):
        return (
            np.exp(-(x[:, None] ** 2) / 2)
            * np.column_stack((x**0, -x, x**2 - 1))
            @ (mixers @ vector)
        )

    found = ElementSystem(SPACE).factorise(mixers)(SPACE.project(loads, np.empty(0)))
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


def test_a_cut_keeps_the_integral_between_its_ends():
    mass = SPACE.constant()[:, 0] @ SPACE.cut(-0.7, 1.2)(BELL[:, None])[:, 0]
    assert mass == pytest.approx(np.sqrt(2 * np.pi) * (ndtr(1.2) - ndtr(-0.7)), abs=1e-12)


def test_talbots_rule_is_the_exponential_of_a_diffusion_with_a_drift():
    poles, weights = talbot_rule(12)
    waves = np.append(0, np.geomspace(1e-3, 1e4, 200))[:, None]
    z = -(waves**2) + 1j * waves
    sums = (weights / (poles - z) + weights.conj() / (poles.conj() - z)).sum(axis=1) / 2
    assert sums == pytest.approx(np.exp(z[:, 0]), abs=1e-10)


def test_contour_steps_spread_a_bell_and_add_a_source():
    shapes = np.roll(SPACE.continuous_shapes(), -2, axis=2).copy()
    tests = shapes.transpose(0, 2, 1)
    slopes = SPACE.inner_slope @ shapes
    operator = -0.1 * slopes.transpose(0, 2, 1) @ slopes
    loads = np.dstack((tests, tests @ SPACE.constant().reshape(SPACE.count, -1, 1))).copy()
    step = factorise(tests @ shapes, operator, loads, shapes, talbot_rule(10), (False, False))
    found = take_steps(*step, BELL[:, None].copy(), 0.25, 3)
    assert read(found[:, 0]) == pytest.approx(
        np.exp(-(PLACES**2) / 3.2) / 1.6**0.5 + 0.75, abs=1e-8
    )
