"""Early exercise on high-order elements."""

import numpy as np
import pytest

from pricing import price
from pricing.core.process import Family, Process
from pricing.numerics.complementarity import Tableau
from tests.data.published import NIG, VARIANCE_GAMMA
from tests.support.checks import assert_keeps_promise, codes, estimate, refusal
from tests.support.trades import trade

ALWAYS = {"continuous": True}
KOU = {
    "type": "kou",
    "volatility": 0.2,
    "jump_intensity": 2,
    "up_probability": 0.3,
    "up_rate": 20,
    "down_rate": 10,
}
DIVIDEND = {"dividends": [{"time": 0.4, "amount": 2}]}
NAMED = {"engine": "galerkin", "tolerance": 1e-3}


def take_as_levy(monkeypatch):
    """The method takes Kou's jumps like any others, and there `pide` can check it."""
    monkeypatch.setattr(Process, "family", Family.LEVY)


def barrier(option_type, knock, monitoring=ALWAYS, exercise=ALWAYS, model=KOU, **terms):
    events = {"knock": knock, "monitoring": monitoring, "exercise": exercise}
    return trade("barrier", option_type, model=model, extra=NAMED, **events, **terms)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def test_a_tableau_meets_the_conditions_of_each_problem_in_turn():
    rng = np.random.default_rng(0)
    root, skew = rng.normal(size=(2, 30, 30))
    matrix = root @ root.T + np.eye(30) + skew - skew.T
    tableau = Tableau(matrix, np.zeros(30, np.bool_))
    for _ in range(20):
        right = 30 * rng.normal(size=30)
        floor = np.where(rng.random(30) < 0.2, -np.inf, rng.normal(size=30))
        values, premium, _ = tableau.solve(right, floor, np.full(30, 1e-12))
        assert premium == pytest.approx(matrix @ values - right, abs=1e-8)
        assert np.minimum(values - floor, premium) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    "request_",
    [
        barrier("put", "out", lower_barrier=88),
        barrier("put", "in", lower_barrier=85),
        barrier("put", "out", exercise={"count": 4}, upper_barrier=115, rebate=1),
        slow(barrier("call", "out", upper_barrier=130, rebate=3, rebate_paid="at_maturity")),
        slow(barrier("call", "in", {"count": 3}, upper_barrier=110, market=DIVIDEND)),
        slow(barrier("put", "out", {"count": 3}, lower_barrier=92, market=DIVIDEND)),
        slow(barrier("put", "out", ALWAYS | {"start": 0.3, "end": 0.7}, lower_barrier=90)),
        slow(barrier("put", "out", exercise=ALWAYS | {"start": 0.5}, upper_barrier=120)),
    ],
)
def test_barriers_against_finite_differences(request_, monkeypatch):
    other = price(request_ | {"engine": "pide", "tolerance": 1e-4})
    take_as_levy(monkeypatch)
    assert_keeps_promise(request_, other.price, other.delta, other.gamma, within=estimate(other))


@pytest.mark.slow
def test_the_ripples_of_the_strikes_kink_are_not_taken_for_gains(monkeypatch):
    model = KOU | {
        "volatility": 0.3437,
        "jump_intensity": 5.416,
        "up_probability": 0.7,
        "up_rate": 6.1,
    }
    market = {"rate": 0.1143, "dividend_yield": 0.0939}
    request = trade("american", "put", model=model, market=market, strike=102.6, maturity=0.2176)
    other = price(request | {"engine": "pide", "tolerance": 2e-6})
    take_as_levy(monkeypatch)
    assert_keeps_promise(request | NAMED | {"tolerance": 2e-5}, other.price, within=estimate(other))


@pytest.mark.parametrize("model", [NIG, slow(VARIANCE_GAMMA)])
def test_an_american_and_its_boundary_against_extrapolation_in_dates(model):
    request = trade("american", "put", model=model, extra=NAMED)
    other = price(request | {"engine": "cos", "tolerance": 1e-4})
    result = assert_keeps_promise(request, other.price, within=estimate(other))
    ours, theirs = (
        np.array([(row.time, row.upper) for row in each.diagnostics.exercise_boundary]).T
        for each in (result, other)
    )
    times = [0.1, 0.5, 0.8]
    assert np.interp(times, *ours) == pytest.approx(np.interp(times, *theirs), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("model", [NIG, VARIANCE_GAMMA])
@pytest.mark.parametrize("monitoring", [ALWAYS, ALWAYS | {"start": 0.25, "end": 0.75}])
def test_auto_meets_the_default_tolerance_under_pure_jumps(model, monitoring):
    request = barrier("put", "out", monitoring, model=model, upper_barrier=112)
    result = price(request | {"engine": "auto", "tolerance": None, "time_limit": 100})
    assert (result.diagnostics.engine, result.diagnostics.converged) == ("galerkin", True)
    rough = price(request | {"engine": "cos", "tolerance": 0.3, "time_limit": 100})
    assert "not_converged" not in codes(rough)
    assert abs(result.price - rough.price) <= estimate(result, rough)


def test_a_call_with_a_rebate_and_cash_dividends_is_refused():
    request = barrier("call", "out", model=NIG, market=DIVIDEND, upper_barrier=130, rebate=1)
    assert refusal(request) == ("unsupported", ["engine"])
