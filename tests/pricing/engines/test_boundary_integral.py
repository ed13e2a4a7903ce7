"""The boundary's levels, and the slopes that come from its linearised equation."""

import functools
import itertools
import math

import numpy as np
import pytest

from pricing import PriceRequest, price
from pricing.core.budget import Budget, Limits
from pricing.core.term_structures import ForwardCurve
from pricing.engines.boundary_integral import ENGINE
from pricing.valuation.trade import resolve
from tests.support.american import american
from tests.sweep.kinds import americans
from tests.sweep.kinds.american_slopes import INPUTS

NAMES = "side", "strike", "rate", "carry", "volatility", "maturity"
TRADES = {
    "a put": (-1, 110, 0.1, 0.0, 0.25, 1),
    "a put that starts under the strike": (-1, 120, 0.03, 0.07, 0.3, 2),
    "a put with a negative yield": (-1, 95, 0.02, -0.03, 0.2, 0.5),
    "a call": (1, 90, 0.02, 0.08, 0.35, 1.5),
    "a call that starts over the strike": (1, 70, 0.08, 0.05, 0.2, 3),
    "a call that is never exercised": (1, 90, 0.04, -0.01, 0.3, 1),
}


def task_of(terms):
    _, problem = resolve(PriceRequest(**americans.request(**terms))).parts(1e-3)[0]
    return ENGINE.plan(problem)


@pytest.mark.parametrize("name", TRADES)
def test_each_level_of_slopes_is_within_its_estimate(name):
    terms = dict(zip(NAMES, TRADES[name], strict=True))

    def value(name, at):
        return american(spot=100, **terms | {name: at})[0] / 100

    exact = [
        sign * americans.slope(functools.partial(value, name), terms[name], 1e-5)[0]
        for name, sign in INPUTS.values()
    ]
    shift = ForwardCurve.flat(2 * terms["volatility"])
    for slopes in itertools.islice(task_of(terms).slopes(shift, Budget(Limits(math.inf))), 4):
        assert (np.abs(slopes.values - exact) <= slopes.errors + 1e-7).all()
    assert slopes.errors.max() < 1e-4


@pytest.mark.parametrize("name", list(TRADES)[:-1])
def test_each_level_is_within_its_estimate(name):
    terms = dict(zip(NAMES, TRADES[name], strict=True))
    exact = american(spot=100, count=64, **terms)[0] / 100
    for level in itertools.islice(task_of(terms).solutions(Budget(Limits(math.inf))), 6):
        assert abs(level.values[0] - exact) <= level.errors[0] + 1e-12
    assert level.errors[0] < 1e-9


@pytest.mark.parametrize("gap", [-1e-7, 1e-7])
def test_slopes_vanish_at_the_boundary(gap):
    terms = dict(zip(NAMES, TRADES["a put"], strict=True))
    terms["strike"] *= (1 + gap) * 100 / american(spot=100, **terms)[1]
    slopes = next(task_of(terms).slopes(ForwardCurve.flat(0.5), Budget(Limits(math.inf))))
    assert (np.abs(slopes.values) + slopes.errors).max() < 1e-3


def test_rho_beside_the_yield_where_a_finer_level_has_a_larger_estimate():
    terms = dict(zip(NAMES, (1, 83.489, 0.0075288, 0.0072079, 0.194954, 0.117102), strict=True))
    assert all(check.sharp and not check.missed for check in americans.flat_greeks(terms))


def test_a_yield_just_over_the_rate_settles_on_many_nodes():
    terms = -1, 100, 0.109, 0.121, 0.674, 0.508
    result = price(americans.request(*terms, settings={"time_steps": 48}, tolerance=1e-7))
    assert result.price == pytest.approx(american(-1, 100, *terms[1:], count=96)[0], abs=1e-8)
