"""Stochastic volatility on dates, and Americans."""

import itertools
import math

import numpy as np
import pytest
from scipy.linalg import expm

import pricing
from pricing import price
from pricing.core.budget import Budget, Limits
from pricing.core.variance import SquareRoot
from pricing.engines.collocation.exponentials import Chain
from pricing.engines.collocation.sampling import POINTS
from pricing.ladder import LadderRequest, price_ladder
from pricing.methods.variance_axis import VarianceAxis
from pricing.pricer import Job
from tests.support.checks import assert_keeps_promise, codes, estimate, refusal
from tests.support.reading import Reading
from tests.support.trades import BLACK_SCHOLES, MERTON, changed, trade
from tests.support.two_dates import on_two_dates
from tests.support.walker import Walker
from tests.sweep.kinds.stochastic_volatility import still
from tests.sweep.levels import levels

HESTON = {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.6, "rho": -0.7}
BATES = HESTON | {"type": "bates", "jump_intensity": 0.3, "jump_mean": -0.1, "jump_stdev": 0.12}
SVCJ = BATES | {"type": "svcj", "variance_jump_mean": 0.03, "jump_variance_slope": -0.4}
CASH = {"dividends": [{"time": 0.25, "amount": 1.5}, {"time": 0.61, "amount": 2}]}
FRACTIONS = {"dividends": [{"time": 0.25, "fraction": 0.02}]}
WEEKLY, QUARTERLY = {"count": 52}, {"count": 4}
OUT = {"knock": "out", "monitoring": WEEKLY}
NAMED = {"engine": "collocation", "tolerance": 1e-4}
CONTRACTS = [
    trade("european", "put", market=CASH),
    trade("digital", pays="asset", market=CASH),
    trade("bermudan", "put", exercise=QUARTERLY, market=CASH),
    trade("american", strike=90, market=CASH | {"dividend_yield": 0}),
    trade("barrier", upper_barrier=135, rebate=2, market=CASH, **OUT),
    trade("barrier", "put", lower_barrier=75, rebate=2, market=CASH, **OUT),
    trade("barrier", lower_barrier=101, market=CASH, **OUT),
    trade("barrier", "put", lower_barrier=70, upper_barrier=120, market=CASH, **OUT),
    trade(
        "barrier", "put", knock="in", lower_barrier=85, monitoring=QUARTERLY, exercise={"count": 8}
    ),
    trade("lookback", "put", monitoring=WEEKLY, market=FRACTIONS),
    trade("hindsight", "put", monitoring=WEEKLY, running_extremum=92),
]


def test_the_exponentials_of_whole_days_and_of_any_length():
    law = SquareRoot(0.04, 0.075, 1.5, 0.6, -0.7)
    axis = VarianceAxis(law, 1.0, 6.0, 12)
    z = 0.5 + 1j * np.array([0.0, 7.0, 300.0, 1e5])
    lengths = np.array([1 / 365] * 20 + [3 / 365] * 12 + [0.0123] * 12 + [0.71])
    chain = Chain(law, axis, z, [lengths])
    matrices, factors, remainders, *_ = chain.compute(Budget(Limits()))
    for length, index in dict(zip(lengths, chain.indices[0], strict=True)).items():
        for k, power in enumerate(z):
            generator = (
                axis.generator + power * axis.mixed + np.diag(power * (power - 1) / 2 * axis.nodes)
            )
            found = expm(remainders[index] * generator)
            for factor in factors[index][factors[index] >= 0]:
                found = found @ matrices[factor, k].T
            within = 1e-8 if abs(power) < 1e3 else 1e-5
            assert found.sum(axis=1) == pytest.approx(
                expm(length * generator).sum(axis=1), abs=within
            )


@pytest.mark.parametrize("law", [(0.6, -0.7), (0.3, -1.0, 0.5, -0.1, 0.05, 0.03, -0.4)])
def test_matrices_that_are_interpolated_between_frequencies(law):
    law = SquareRoot(0.04, 0.075, 1.5, *law)
    axis = VarianceAxis(law, 1.0, 6.0, 10)
    z, lengths = 0.7j * np.arange(500), [np.array([0.25, 0.31, 1e-13, 0.44])]
    exact = Chain(law, axis, z, lengths, 1e-300).compute(Budget(Limits()))
    chain = Chain(law, axis, z, lengths, 1e-6)
    matrices, *_, (runs, weights) = chain.compute(Budget(Limits()))
    assert not exact.runs.rows[:, 3].any()
    assert matrices.shape[1] < z.size / 2
    assert chain.error < 1.01e-6
    for start, stop, place, _ in runs[runs[:, 3] > 0]:
        found = np.tensordot(weights[start:stop], matrices[:, place : place + POINTS], (1, 1))
        assert np.abs(found.swapaxes(0, 1) - exact.matrices[:, start:stop]).max() < chain.error


TWO_DATES = {"times": [0.4, 1]}


@pytest.mark.parametrize(
    "request_",
    [
        trade("bermudan", "put", model=HESTON, exercise=TWO_DATES, strike=110),
        trade("barrier", model=BATES, knock="out", upper_barrier=120, monitoring=TWO_DATES),
    ],
)
def test_against_the_exact_law_on_two_dates(request_):
    exact, doubts = on_two_dates(request_)
    assert doubts[0] < 1e-5
    assert_keeps_promise(request_ | NAMED, *exact, within=doubts[0])


@pytest.mark.parametrize(
    "simple",
    [
        trade("barrier", "put", knock="in", lower_barrier=85, monitoring=QUARTERLY),
        trade("barrier", knock="out", upper_barrier=125, rebate=3, monitoring=QUARTERLY),
    ],
)
def test_an_american_with_a_barrier_on_dates(simple):
    simple = changed(simple, "contract", exercise={"continuous": True})
    exact = price(simple | {"engine": "pide", "tolerance": 2e-4})
    request = simple | {"model": still(BLACK_SCHOLES), "engine": "collocation", "tolerance": 1e-3}
    assert_keeps_promise(request, exact.price, exact.delta, exact.gamma, within=estimate(exact))


def test_a_short_european_stays_within_its_estimate_at_the_seam():
    request = trade("european", "put", model=still(BLACK_SCHOLES), maturity=2e-4)
    exact = price(request)
    for value, error in levels(request | NAMED | {"tolerance": 5e-5}, 100, 10):
        assert abs(value - exact.price) <= 0.5 * error


@pytest.mark.parametrize("model", [HESTON, BATES, SVCJ, HESTON | {"v0": 0.0}])
def test_against_the_characteristic_function(model):
    request = trade("european", "put", model=model)
    exact = price(request)
    request = changed(request, "market", dividends=[{"time": 0.4, "amount": 1e-12}])
    result = assert_keeps_promise(
        request | {"tolerance": 1e-4}, exact.price, exact.delta, exact.gamma
    )
    assert result.diagnostics.engine == "collocation"


@pytest.mark.parametrize("simple", CONTRACTS)
@pytest.mark.parametrize("model", [BLACK_SCHOLES, pytest.param(MERTON, marks=pytest.mark.slow)])
def test_a_still_variance_is_one_factor(simple, model):
    exact = price(simple | {"model": model, "tolerance": 2e-5})
    request = simple | {"model": still(model)} | NAMED
    assert_keeps_promise(request, exact.price, exact.delta, exact.gamma, within=estimate(exact))


@pytest.mark.slow
@pytest.mark.parametrize("request_", [*CONTRACTS, trade("american", "put", market=CASH)])
def test_against_the_grid(request_):
    request = request_ | {"model": HESTON, "tolerance": 4e-3}
    exact = price(request | {"engine": "pide", "time_limit": 2})
    assert_keeps_promise(request, exact.price, within=estimate(exact))


def test_graded_frequencies_agree_with_even_ones():
    request = trade("barrier", "put", model=HESTON, lower_barrier=75, market=CASH, **OUT) | NAMED
    # A second barrier out of reach takes the contract to the even grid.
    even = price(changed(request, "contract", upper_barrier=1e6) | {"tolerance": 1e-3})
    result = assert_keeps_promise(request, even.price, within=estimate(even))
    assert result.price != even.price
    assert estimate(even) < 1e-3


def test_an_american_call_with_nothing_to_forgo_is_european():
    european = trade(model=BATES, market={"dividend_yield": 0})
    exact = price(european)
    assert_keeps_promise(changed(european, "contract", type="american") | NAMED, exact.price)


@pytest.mark.parametrize("spot", [100, 78, 72, 60])
def test_an_american_put_and_its_boundary(spot):
    simple = trade("american", "put", market={"spot": spot, "dividend_yield": 0})
    exact = price(simple)
    request = simple | {"model": still(BLACK_SCHOLES), "tolerance": 1e-3, "engine": "collocation"}
    result = assert_keeps_promise(
        request, exact.price, exact.delta, exact.gamma, within=estimate(exact)
    )
    times, levels = np.array(
        [(row.time, row.upper) for row in exact.diagnostics.exercise_boundary]
    ).T
    early = [row for row in result.diagnostics.exercise_boundary if row.time < 0.8]
    assert len(early) > 10
    for row in early:
        assert row.upper == pytest.approx(np.interp(row.time, times, levels), rel=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("strike", "engine"), [(100, "collocation"), (118, "pide"), (130, "pide")])
def test_auto_leaves_a_spot_near_the_boundary_to_the_grid(strike, engine):
    report = price(trade("american", "put", model=HESTON, strike=strike)).diagnostics
    assert (report.engine, report.converged) == (engine, True)


def test_no_put_is_exercised_while_the_next_dividend_outweighs_the_interest():
    market = {"dividends": [{"time": 0.5, "amount": 1}], "dividend_yield": 0}
    result = price(trade("american", "put", model=HESTON, market=market))
    times = np.array([row.time for row in result.diagnostics.exercise_boundary])
    assert not codes(result)
    assert times.min() == 0
    assert 0.5 in times
    assert not ((0.5 - math.log(1.01) / 0.05 < times) & (times < 0.5)).any()


@pytest.mark.parametrize("index", [2, 3, 5, 10])
def test_a_ladder_is_its_single_prices(index):
    request = CONTRACTS[index] | {"model": HESTON, "tolerance": 5e-3}
    spots = np.linspace(93, 115, 23).tolist()
    ladder = price_ladder(LadderRequest(request=request, spots=spots), Limits())
    for place in (0, -1):
        single = price(changed(request, "market", spot=spots[place]))
        assert abs(single.price - ladder.prices[place]) <= estimate(single, ladder) <= 0.01
        assert single.delta == pytest.approx(ladder.deltas[place], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("simple", [*CONTRACTS[:6:2], CONTRACTS[9], trade("american", "put")])
def test_theta_and_rho(simple):
    exact = price(simple | {"greeks": ["theta", "rho"]})
    result = price(simple | {"model": still(BLACK_SCHOLES), "greeks": ["theta", "rho"]})
    assert not codes(result)
    assert (result.theta, result.rho) == pytest.approx((exact.theta, exact.rho), rel=2e-3, abs=2e-3)


def test_what_it_leaves_to_others():
    watched = trade("barrier", model=HESTON, knock="out", upper_barrier=130, extra=NAMED)
    watched = changed(watched, "contract", monitoring={"continuous": True})
    assert refusal(watched) == ("unsupported", ["engine"])
    calm = trade("bermudan", model=still(BLACK_SCHOLES | {"volatility": 1e-4}), exercise=QUARTERLY)
    assert refusal(calm | NAMED) == ("unsupported", ["engine"])
    dropped = trade("barrier", model=HESTON, market=CASH, upper_barrier=130, extra=NAMED, **OUT)
    dropped = changed(dropped, "contract", exercise={"continuous": True}, monitoring=QUARTERLY)
    assert refusal(dropped) == ("unsupported", ["engine"])
    banded = changed(dropped, "contract", option_type="put", upper_barrier=90)
    assert refusal(changed(banded, "market", dividends=None)) == ("unsupported", ["engine"])
    assert refusal(trade(extra=NAMED)) == ("unsupported", ["engine"])


@pytest.mark.slow
def test_the_greeks_of_each_level_when_a_check_is_minutes_away():
    """The spot is beside the level of a check that the first levels cannot resolve."""
    levels = {"upper_barriers": [102.07, 125, 120], "monitoring": {"times": [3.6e-5, 0.13, 0.4]}}
    model = still({"type": "black_scholes", "volatility": 0.6})
    request = trade("barrier", "put", model=model, strike=190, maturity=0.5, knock="out", **levels)
    exact = Walker(Reading(request)).walk()
    job = Job(pricing.PriceRequest(**request, engine="collocation", tolerance=1e-4), Limits())
    found = list(itertools.islice(job._valuation.levels(Budget(Limits())), 6))
    assert len(found) == 6
    for level in found:
        errors = np.abs(level.values - (exact.price / 100, exact.delta, exact.gamma * 100))
        assert (errors <= level.errors).all()


@pytest.mark.parametrize("model", [HESTON, SVCJ])
@pytest.mark.parametrize("side", ["call", "put"])
def test_the_levels_own_vega_and_theta(model, side):
    request = trade("european", side, model=model, market=FRACTIONS)
    exact = price(request | {"greeks": ["vega", "theta"]})
    ((_, task),) = Job(pricing.PriceRequest(**request | NAMED), Limits())._valuation.legs
    with np.errstate(all="ignore"):
        list(itertools.islice(task.solutions(Budget(Limits())), 3))
        *_, (values, errors) = task.slopes(None, Budget(Limits()))
    assert exact.diagnostics.engine == "analytic"
    assert abs(100 * values[0] - exact.vega) <= 100 * errors[0] < 1e-3 * exact.vega
    if model is HESTON:
        assert abs(100 * values[1] - exact.theta) <= 100 * errors[1] < 1e-3 * abs(exact.theta)
    else:  # the equation would lack the jumps' term
        assert errors[1] == math.inf
