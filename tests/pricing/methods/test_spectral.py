"""The engines conv and cos."""

import functools
import itertools

import pytest

import pricing
from tests.data.published import CONV_TABLES, DISCRETE, LEVY_DISCRETE, NIG, VARIANCE_GAMMA, market
from tests.support.checks import assert_keeps_promise, codes, estimate
from tests.support.dense import dense_price
from tests.support.levy import DenseMixture, spitzer_price
from tests.support.trades import KINDS, MERTON, changed, edge_trade, levy_model, random_trade, trade

ENGINES = pytest.mark.parametrize("engine", ["conv", "cos"])
DOWN_AND_OUT = trade(
    "barrier", market=market(0.1), knock="out", lower_barrier=95, monitoring={"count": 52}
)


def assert_engines_agree(request, engines):
    results = [pricing.price(request | {"engine": engine}) for engine in engines]
    tolerance, spot = request["tolerance"], request["market"]["spot"]
    for left, right in itertools.combinations(results, 2):
        assert abs(left.price - right.price) <= estimate(left, right)
        if "greeks_inaccurate" not in codes(left) | codes(right):
            assert abs(left.delta - right.delta) <= 2e3 * tolerance / spot
            assert abs(left.gamma - right.gamma) <= 2e5 * tolerance / spot**2
    return results


@ENGINES
@pytest.mark.parametrize("case", DISCRETE[::2] + LEVY_DISCRETE, ids=lambda case: case.source)
def test_published_prices(engine, case):
    request = case.request | {"engine": engine, "tolerance": 1e-6 if engine == "conv" else 1e-8}
    assert_keeps_promise(request, case.price, within=case.within)


def errors_on_fixed_grids(request, exact, sizes):
    errors = []
    for points in sizes:
        fixed = request | {"settings": {"grid_points": points}}
        result = assert_keeps_promise(fixed, exact, within=5e-8, must_converge=False)
        assert result.diagnostics.grid_points == points
        errors.append(result.price - exact)
    return errors


@pytest.mark.parametrize("case", CONV_TABLES, ids=lambda case: case.source)
def test_conv_is_of_second_order_on_the_papers_tables(case):
    sizes = (1024, 2048, 4096) if case.request["model"] is VARIANCE_GAMMA else (128, 256, 512, 1024)
    errors = errors_on_fixed_grids(case.request | {"engine": "conv"}, case.price, sizes)
    assert [coarse / fine for coarse, fine in itertools.pairwise(errors)] == pytest.approx(
        [4] * (len(sizes) - 1), rel=0.1
    )


def test_conv_stays_of_second_order_with_edges_between_the_nodes():
    request = changed(
        DOWN_AND_OUT, "contract", upper_barrier=131.7, strike=103, rebate=1, monitoring={"count": 6}
    )
    errors = errors_on_fixed_grids(
        request | {"engine": "conv"}, dense_price(request)[0], (256, 512, 1024, 2048)
    )
    assert [coarse / fine for coarse, fine in itertools.pairwise(errors)] == pytest.approx(
        [4] * 3, rel=0.02
    )


def test_cos_converges_faster_than_any_power_under_a_smooth_model():
    case = LEVY_DISCRETE[-1]
    errors = errors_on_fixed_grids(case.request | {"engine": "cos"}, case.price, (400, 800, 1600))
    assert abs(errors[0]) > 16 * abs(errors[1]) > 16 * 256 * abs(errors[2])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(25))
def test_three_engines_agree_under_black_scholes_and_merton(kind, seed):
    results = assert_engines_agree(
        random_trade(500 + seed, kind, most_dates=30), ["de_fgt", "conv", "cos"]
    )
    assert all(result.diagnostics.converged for result in results)


@pytest.mark.parametrize("seed", range(100))
def test_three_engines_agree_in_extreme_markets(seed):
    assert_engines_agree(edge_trade(500 + seed) | {"time_limit": 0.2}, ["de_fgt", "conv", "cos"])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["nig", "variance_gamma"])
@pytest.mark.slow
def test_the_estimate_covers_the_error_against_quadrature_of_the_density(kind, name):
    for seed in range(2):
        request = random_trade(seed, kind, functools.partial(levy_model, kind=name), most_dates=1)
        contract = {
            key: value for key, value in request["contract"].items() if not key.endswith("barriers")
        }
        contract |= {
            key[:-1]: value[0]
            for key, value in request["contract"].items()
            if key.endswith("barriers")
        }
        contract |= {key: {"count": 3} for key in ("monitoring", "exercise") if key in contract} | {
            "maturity": 1.5
        }
        request |= {"contract": contract}
        if name == "variance_gamma":
            request["model"]["nu"] = 0.03
        exact, spot = DenseMixture(request).solve(), request["market"]["spot"]
        for engine, digits in itertools.product(["conv", "cos"], [3, 5, 8, 10]):
            tolerance = 10.0**-digits * spot / 100
            assert_keeps_promise(
                request | {"engine": engine, "tolerance": tolerance}, *exact, within=2e-12 * spot
            )


@ENGINES
@pytest.mark.parametrize("seed", range(30))
def test_lookbacks_against_spitzers_identity_under_every_model(engine, seed):
    request = changed(
        random_trade(seed, "lookback", levy_model),
        "contract",
        running_extremum=None,
        monitoring={"count": 1 + seed},
    )
    within = 1e-12 * request["market"]["spot"]
    limited = request | {"engine": engine, "time_limit": 0.1}
    assert_keeps_promise(limited, spitzer_price(request), within=within, must_converge=False)


def assert_covered_by_a_finer_solve(request):
    finer = pricing.price(request | {"tolerance": request["tolerance"] / 1000, "time_limit": 0.3})
    for result in assert_engines_agree(request | {"time_limit": 0.1}, ["conv", "cos"]):
        assert abs(result.price - finer.price) <= estimate(result, finer)


@pytest.mark.parametrize("seed", range(60))
def test_the_engines_agree_under_every_levy_model(seed):
    assert_covered_by_a_finer_solve(random_trade(seed, model=levy_model))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 400))
def test_the_engines_agree_under_every_levy_model_with_more_dates(seed):
    assert_covered_by_a_finer_solve(random_trade(seed, model=levy_model, most_dates=40))


@pytest.mark.parametrize("dates", [52, 252])
@pytest.mark.parametrize("option_type", ["call", "put"])
def test_variance_gamma_with_weekly_or_daily_dates(dates, option_type):
    request = trade(
        "lookback",
        option_type,
        model=VARIANCE_GAMMA,
        market=market(0.1),
        monitoring={"count": dates},
    )
    result = assert_keeps_promise(
        request | {"tolerance": 1e-4}, spitzer_price(request), must_converge=False
    )
    assert result.diagnostics.converged


def test_a_tolerance_out_of_reach_is_said_to_be():
    request = trade("lookback", "put", model=VARIANCE_GAMMA, monitoring={"count": 252})
    hurried = request | {"tolerance": 1e-12, "time_limit": 0.1}
    assert "not_converged" in codes(
        assert_keeps_promise(hurried, spitzer_price(request), must_converge=False)
    )


@pytest.mark.parametrize("stdev", [0.0, 0.2])
def test_merton_with_no_diffusion(stdev):
    model = MERTON | {"volatility": 0, "jump_mean": -0.1, "jump_stdev": stdev}
    request = trade(
        "lookback", "put", model=model, monitoring={"count": 6}, extra={"tolerance": 1e-5}
    )
    result = assert_keeps_promise(request, spitzer_price(request), must_converge=False)
    assert result.diagnostics.converged


def test_the_exercise_boundary_is_that_of_de_fgt():
    request = trade(
        "bermudan",
        "put",
        market=market(-0.005, -0.03),
        exercise={"count": 6},
        model=MERTON | {"volatility": 0.1, "jump_stdev": 0.02},
    )
    boundaries = [
        pricing.price(request | {"engine": name}).diagnostics.exercise_boundary
        for name in ("de_fgt", "conv", "cos")
    ]
    ends = [
        [end for row in rows for end in (row.time, row.lower or 0, row.upper)]
        for rows in boundaries
    ]
    assert len(ends[0]) == 18
    assert ends[1] == pytest.approx(ends[0], rel=1e-4)
    assert ends[2] == pytest.approx(ends[0], rel=1e-4)


@pytest.mark.parametrize(
    ("model", "engine"), [(MERTON, "de_fgt"), (NIG, "cos"), (MERTON | {"volatility": 1e-8}, "cos")]
)
def test_auto_takes_the_quickest(model, engine):
    assert (
        pricing.price(DOWN_AND_OUT | {"model": model, "tolerance": 1e-3}).diagnostics.engine
        == engine
    )
