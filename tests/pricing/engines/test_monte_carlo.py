import math
import re
import tracemalloc

import numpy as np
import pytest
from scipy.stats import norm, norminvgauss

import pricing
from pricing.comparison import compare
from pricing.core.budget import Budget, Limits
from pricing.core.contract import Floor, ResolvedContract
from pricing.core.problem import Problem
from pricing.core.process import Process
from pricing.core.states import Payoff, Region, State
from pricing.engines import monte_carlo
from pricing.engines.monte_carlo.jumps import Tabulated
from pricing.engines.monte_carlo.moves import _blur
from pricing.ladder import LadderRequest, price_ladder
from pricing.models.levy import NormalInverseGaussian, VarianceGamma
from pricing.valuation.catalogue import MODELS

BY_NAME = {model["type"]: model for model in MODELS}
BLACK = BY_NAME["black_scholes"]
LOCAL = BY_NAME["local_volatility"]
MARKET = {"spot": 100, "rate": 0.05, "dividend_yield": 0.01}
CASH = MARKET | {"dividends": [{"time": 0.25, "amount": 4}, {"time": 0.6, "amount": 3}]}
CALL = {"type": "european", "option_type": "call", "strike": 100, "maturity": 1}
DIGITAL = CALL | {"type": "digital"}
KNOCK_OUT = CALL | {"type": "barrier", "knock": "out", "lower_barrier": 85}
LOOKBACK = {"type": "lookback", "option_type": "put", "maturity": 1}
ASIAN = CALL | {"type": "asian"}
ALWAYS = {"continuous": True}


def trade(contract, model=BLACK, market=MARKET, **options):
    return {"market": market, "model": model, "contract": contract} | options


def simulated(request, **options):
    result = pricing.price(request | {"engine": "monte_carlo"} | options)
    assert result.diagnostics.engine == "monte_carlo"
    return result


def assert_covers(result, reference, most, slack=0.0):
    assert abs(result.price - reference) <= result.diagnostics.error_estimate + slack
    assert result.diagnostics.error_estimate <= most


def assert_agrees(request, reference=None, tolerance=0.2):
    result = simulated(request, tolerance=tolerance)
    other = pricing.price((reference or request) | {"tolerance": tolerance / 50})
    assert other.diagnostics.engine != "monte_carlo"
    assert_covers(result, other.price, tolerance, other.diagnostics.error_estimate)
    assert result.delta == pytest.approx(other.delta, abs=tolerance / 8)


def unlimited():
    return Budget(Limits(math.inf))


@pytest.mark.parametrize("model", MODELS, ids=BY_NAME)
def test_a_barrier_with_cash_dividends_under_each_model(model):
    assert_agrees(trade(KNOCK_OUT | {"monitoring": {"count": 4}}, model, CASH), tolerance=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS, ids=BY_NAME)
def test_a_continuous_barrier_with_a_rebate_under_each_model(model):
    contract = KNOCK_OUT | {"monitoring": ALWAYS, "upper_barrier": 140, "rebate": 2}
    assert_agrees(trade(contract, model, time_limit=120), tolerance=0.15)


@pytest.mark.parametrize("monitoring", [ALWAYS, {"count": 6}])
@pytest.mark.parametrize("contract", [LOOKBACK, CALL | {"type": "hindsight"}])
def test_extrema(contract, monitoring):
    assert_agrees(trade(contract | {"monitoring": monitoring}), tolerance=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("side", ["call", "put"])
def test_a_continuous_lookback_where_the_variance_all_but_stands_still(side):
    contract = LOOKBACK | {"option_type": side, "monitoring": ALWAYS}
    heston = {"type": "heston", "v0": 0.09, "kappa": 1, "theta": 0.09, "xi": 1e-5, "rho": -0.7}
    smile = {"time": 1, "spots": [50, 200], "volatilities": [0.3, 0.300001]}
    for model in (heston, {"type": "local_volatility", "slices": [smile]}):
        assert_agrees(trade(contract, model), trade(contract), 0.1)


@pytest.mark.parametrize(("model", "market"), [(BLACK, CASH), (LOCAL, MARKET)])
@pytest.mark.parametrize(
    "contract",
    [ASIAN | {"fixings": {"count": 1}}, CALL | {"type": "hindsight", "monitoring": {"count": 1}}],
)
def test_one_fixing_makes_a_european(contract, model, market):
    assert_agrees(trade(contract, model, market), trade(CALL, model, market))


def plain_paths(spot):
    """Quarterly spots under BLACK and CASH, by plain sampling."""
    rng = np.random.default_rng(5)
    times = [0.25, 0.5, 0.6, 0.75, 1.0]
    spots = [np.full(400_000, float(spot))]
    for years, cash in zip(np.diff([0, *times]), [4, 0, 3, 0, 0], strict=True):
        normals = rng.normal(size=200_000)
        moves = -0.005 * years + 0.3 * math.sqrt(years) * np.append(normals, -normals)
        spots.append(spots[-1] * np.exp(moves) - cash)
    return np.delete(spots, 3, axis=0)


FIXED_TODAY = {"monitoring": {"times": [0, 0.25, 0.5, 0.75, 1]}, "running_extremum": 90}


@pytest.mark.parametrize(
    ("contract", "payoff"),
    [
        (ASIAN | {"fixings": {"count": 4}}, lambda s: s[1:].mean(axis=0) - 100),
        (ASIAN | {"fixings": {"count": 4}, "strike": None}, lambda s: s[-1] - s[1:].mean(axis=0)),
        (LOOKBACK | FIXED_TODAY, lambda s: s.max(axis=0) - s[-1]),
        (CALL | FIXED_TODAY | {"type": "hindsight", "strike": 95}, lambda s: s.max(axis=0) - 95),
    ],
)
def test_auto_simulates_paths_with_cash_dividends(contract, payoff):
    result = pricing.price(trade(contract, BLACK, CASH))
    low, high = (math.exp(-0.05) * payoff(plain_paths(s)).clip(min=0) for s in (99.9, 100.1))
    assert result.diagnostics.engine == "monte_carlo"
    assert_covers(result, (low + high).mean() / 2, 0.05, 4 * low.std() / math.sqrt(low.size))
    assert result.delta == pytest.approx((high - low).mean() / 0.2, abs=4e-3)


def test_a_new_record_with_cash_dividends_and_no_volatility():
    still = BLACK | {"volatility": 0}
    request = trade(LOOKBACK | FIXED_TODAY, still, CASH)
    result = pricing.price(request)
    assert result.delta == pytest.approx(math.exp(-0.05) - math.exp(-0.01))


def test_a_ladder_gives_each_spot_its_own_record():
    request = trade(LOOKBACK | FIXED_TODAY, BLACK, CASH, tolerance=0.1)
    ladder = price_ladder(LadderRequest(request=request, spots=(80, 95, 110)), Limits())
    each = [pricing.price(request | {"market": CASH | {"spot": spot}}) for spot in ladder.spots]
    assert ladder.prices == pytest.approx([result.price for result in each], abs=1e-9)


def test_a_published_asian_under_heston():
    """Zeng and Kwok (2013), table 4, which is itself good to about 1e-3."""
    heston = {"type": "heston", "v0": 0.0175, "kappa": 1.5768, "theta": 0.0398}
    contract = ASIAN | {"maturity": 10, "fixings": {"count": 120}}
    request = trade(contract, heston | {"xi": 0.5751, "rho": -0.5711}, {"spot": 100, "rate": 0.03})
    assert_covers(simulated(request, tolerance=0.2), 18.236, 0.2, 1e-3)


def test_a_continuous_geometric_average():
    variance = 0.09 / 3
    forward = 100 * math.exp((0.04 - 0.045) / 2 + variance / 2)
    high = math.log(forward / 100) / math.sqrt(variance) + math.sqrt(variance) / 2
    exact = math.exp(-0.05) * (forward * norm.cdf(high) - 100 * norm.cdf(high - variance**0.5))
    request = trade(ASIAN | {"fixings": ALWAYS, "average": "geometric"})
    assert_covers(simulated(request), exact, 0.05)


def solved(contract, paths=2048):
    problem = Problem(100.0, 0.05, 0.01, Process(0.3), contract, 1e-4, paths=paths)
    with np.errstate(all="ignore"):
        return next(monte_carlo.ENGINE.plan(problem).solutions(unlimited()))


def test_a_floor_is_a_continuous_knock_out():
    found = solved(ResolvedContract.paying(1.0, Payoff.vanilla(1, 100.0), floor=Floor(85.0)))
    exact = pricing.price(trade(KNOCK_OUT | {"monitoring": ALWAYS})).price / 100
    assert abs(found.values[0] - exact) <= found.errors[0] < 1e-3


@pytest.mark.parametrize("monitoring", [ALWAYS, {"count": 4}])
def test_a_path_carries_the_chance_of_each_state(monitoring):
    states = State((), (Region(0.0, 85.0, next_state=1),)), State(Payoff.vanilla(-1, 100.0).regions)
    times = None if monitoring is ALWAYS else np.arange(1, 5) / 4
    found = solved(ResolvedContract(1.0, states, times))
    knock_in = KNOCK_OUT | {"knock": "in", "option_type": "put", "monitoring": monitoring}
    assert abs(found.values[0] - pricing.price(trade(knock_in)).price / 100) <= found.errors[0]
    assert found.errors[0] < 1e-3


@pytest.mark.parametrize("contract", [DIGITAL, KNOCK_OUT | {"monitoring": {"count": 4}}])
def test_gamma_is_smooth_in_the_spot(contract):
    for spot in (86, 90, 97, 103):
        request = trade(contract, market=MARKET | {"spot": spot})
        exact = pricing.price(request)
        result = simulated(request, settings={"paths": 1024})
        assert result.gamma == pytest.approx(exact.gamma, abs=0.1 * exact.price / 30**2)


def test_moved_trades_share_their_paths():
    request = trade(KNOCK_OUT | {"monitoring": {"count": 4}}, greeks=["vega", "theta", "rho"])
    result, exact = simulated(request), pricing.price(request)
    (warning,) = result.diagnostics.warnings
    doubts = dict(re.findall(r"(\w+) may be off by (\S+)\.", warning.message.lower()))
    for name in request["greeks"]:
        true = getattr(exact, name)
        assert getattr(result, name) == pytest.approx(true, rel=5e-3)
        # Each keeps the usual promise, or the warning says how far off it may be.
        doubt = float(doubts.get(name, 1e-3 * abs(true)))
        assert abs(getattr(result, name) - true) <= doubt <= 0.021 * abs(true)


def test_the_seed_fixes_the_price():
    prices = [simulated(trade(CALL), settings=each).price for each in ({}, {}, {"seed": 7})]
    assert prices[0] == prices[1] != prices[2]


def test_few_steps_show_in_the_estimate():
    request = trade(KNOCK_OUT | {"monitoring": ALWAYS}, BY_NAME["nig"])
    result = simulated(request, settings={"time_steps": 8, "paths": 2048})
    error = abs(result.price - pricing.price(request).price)
    assert result.diagnostics.time_steps == 8
    assert 0.1 < error < result.diagnostics.error_estimate < 10 * error


@pytest.mark.parametrize(
    "request_",
    [
        trade(DIGITAL | {"strike": 400}),
        trade(CALL, BLACK | {"volatility": 10}),
        trade(
            CALL | {"option_type": "put", "strike": 50},
            {"type": "merton", "volatility": 0.02, "jump_intensity": 1e-5}
            | {"jump_mean": -3, "jump_stdev": 0.1},
        ),
    ],
)
def test_what_no_path_saw_is_in_the_estimate(request_):
    result = simulated(request_, settings={"paths": 8})
    exact = pricing.price(request_).price
    assert result.price < exact / 2
    assert exact - result.price < result.diagnostics.error_estimate


@pytest.mark.slow
def test_memory_is_bounded_on_many_dates():
    request = trade(KNOCK_OUT | {"monitoring": {"count": 20_000}}, settings={"paths": 32})
    simulated(trade(CALL))
    tracemalloc.start()
    simulated(request)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 32 * 32 * 8 / 8  # an eighth of all the normals


def test_auto_keeps_to_the_other_engines_where_there_are_any():
    request = trade(KNOCK_OUT | {"monitoring": {"count": 4}}, BY_NAME["nig"])
    assert pricing.price(request | {"tolerance": 10}).diagnostics.engine != "monte_carlo"
    with pytest.raises(pricing.PricingError, match="no use for it"):
        pricing.price(request | {"settings": {"time_steps": 8}})
    with pytest.raises(pricing.PricingError, match="cash dividends; use monte_carlo"):
        pricing.price(trade(LOOKBACK | FIXED_TODAY, BLACK, CASH, engine="cos"))
    with pytest.raises(pricing.PricingError, match="does not price American exercise"):
        simulated(trade(CALL | {"type": "american", "option_type": "put"}))


def test_a_comparison_gives_it_a_short_time(clock):
    request = pricing.PriceRequest(**trade(CALL, BY_NAME["nig"], tolerance=1e-7))
    started = clock.now
    results = compare(request, Limits(100))
    assert clock.now - started < 5
    assert_covers(results["monte_carlo"], results["analytic"].price, 0.05)


def test_a_blur_keeps_the_law_of_the_nodes():
    variances = np.array([0.3, 0.01, 0.0, 0.2, 0.2, 0.5])
    noise = np.diag(np.sqrt(variances))
    soft = np.array([False, True, True, True, False, True, True])
    spreads = _blur(noise, variances[:, None].repeat(6, axis=1), soft)[:, 0]
    nodes = noise.cumsum(axis=0)
    clock = variances.cumsum()
    assert nodes @ nodes.T + np.diag(spreads**2) == pytest.approx(np.minimum.outer(clock, clock))
    assert spreads[[0, 4, 5]].min() > 0.05


@pytest.mark.parametrize("years", [1e-3, 1.0])
def test_tables_hold_the_quantiles_of_nig(years):
    jumps = NormalInverseGaussian(**BY_NAME["nig"]).process().jumps
    table = Tabulated(jumps, np.array([years]), 0.2, unlimited())
    normals = np.array([[-3.0, -1.0, 0.3, 2.5]])
    sizes = table.draw([normals])[0][0] + jumps.compensator * years
    scale = 0.5 * years
    chances = norminvgauss.cdf(sizes, 15 * scale, -5 * scale, scale=scale)
    assert norm.ppf(chances) == pytest.approx(normals[0], abs=1e-4)


def test_daily_tables_of_variance_gamma_keep_its_exponent():
    jumps = VarianceGamma(**BY_NAME["variance_gamma"]).process().jumps
    assert Tabulated(jumps, np.full(252, 1 / 252), 0.14, unlimited()).mismatch < 1e-4


@pytest.mark.parametrize(
    "model",
    [
        {"type": "nig", "alpha": 20, "beta": 4.4, "delta": 0.6},
        {"type": "variance_gamma", "sigma": 0.2, "theta": 0.09, "nu": 0.09},
        {
            "type": "merton",
            "volatility": 1e-3,
            "jump_intensity": 1,
            "jump_mean": -0.1,
            "jump_stdev": 0.1,
        },
    ],
)
def test_a_barrier_nearer_than_the_carry_of_one_step(model):
    contract = {"option_type": "put", "lower_barrier": None, "upper_barrier": 100.01}
    request = trade(KNOCK_OUT | contract | {"monitoring": ALWAYS}, model)
    exact = pricing.price(request | {"tolerance": 1e-3})
    result = simulated(request, settings={"paths": 1024})
    assert exact.price > 3 * exact.diagnostics.error_estimate
    assert abs(result.price - exact.price) <= result.diagnostics.error_estimate
