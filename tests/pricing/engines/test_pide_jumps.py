"""Merton's jump term, against a direct sum, and its order at a barrier."""

import math

import numpy as np
import pytest

from pricing.core.process import NormalJumps
from pricing.engines.pide.jumps import jump_rows, prepare, thinned
from pricing.numerics.stencils import Grid
from tests.support.trades import MERTON, trade
from tests.sweep.levels import levels

JUMPS = NormalJumps(2.0, -0.3, 0.25)
GRID = Grid((-5.0, 4.0), [(0.0, 0.1)], [], 0.4, JUMPS.stdev)


def bell(x, variance):
    return np.exp(-0.5 * x**2 / variance) / np.sqrt(variance)


def term_of_a_bell(term, nodes):
    return jump_rows(term, bell(nodes, 0.16)[None])[0]


@pytest.mark.parametrize("scale", [1, 4, 32])
def test_the_term_is_the_trapezoidal_sum_whether_or_not_it_is_interpolated(scale):
    nodes = GRID.nodes(scale)
    density = bell(nodes[:, None] + JUMPS.mean - nodes, JUMPS.stdev**2) / np.sqrt(2 * np.pi)
    values = bell(nodes, 0.16)
    exact = JUMPS.intensity * np.trapezoid(density * (values - values[:, None]), nodes)
    found = term_of_a_bell(prepare(nodes, JUMPS, False, 1e-10, 1e9), nodes)
    inner = np.abs(nodes) < 2  # from which no jump leaves the grid
    assert np.abs(found - exact)[inner].max() < 1e-10 * JUMPS.intensity * values.max()


@pytest.mark.parametrize("stride", [2, 8])
def test_a_shared_plan_gives_the_term_of_a_plan_of_its_own(stride):
    fine = GRID.nodes(8)
    nodes = fine[::stride].copy()
    shared = thinned(prepare(fine, JUMPS, False, 1e-12, 1e9), nodes, JUMPS)
    own = prepare(nodes, JUMPS, False, 1e-12, 1e9)
    assert term_of_a_bell(shared, nodes) == pytest.approx(term_of_a_bell(own, nodes), abs=1e-11)


def test_exercise_at_a_continuous_barrier_leaves_no_first_order_error():
    """The cells on a barrier's two sides differ, and jumps must weigh the step there by them."""
    model = MERTON | {"volatility": 0.466, "jump_intensity": 1.2, "jump_mean": -0.26}
    always = {"continuous": True}
    terms = {"strike": 104, "maturity": 0.233, "lower_barrier": 74.6, "upper_barrier": 138}
    terms |= {"knock": "out", "rebate": 6.6, "monitoring": always, "exercise": always}
    extra = {"engine": "pide", "tolerance": 1e-6}
    request = trade("barrier", "put", model=model, market={"rate": 0.11}, extra=extra, **terms)
    prices = [price for price, _ in levels(request, math.inf, 5)]
    first, *_, last = np.abs(np.diff(prices))
    assert last < min(first / 8, 2e-6)
