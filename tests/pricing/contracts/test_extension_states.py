"""A contract of states and regions is one class. Each engine that accepts it must price it right."""

import math
from pathlib import Path
from typing import Literal
from unittest import mock

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from pricing import PriceRequest, PricingError
from pricing.contracts.base import Contract, StruckContract
from pricing.contracts.schedule import Schedule
from pricing.core.budget import Limits
from pricing.core.contract import Dates, ResolvedContract
from pricing.core.states import Payoff, Region, State
from pricing.pricer import Job, engines_for
from tests.support.dense import Dense
from tests.support.trades import BLACK_SCHOLES, MERTON, changed, trade
from tests.sweep.kinds.states import states_and_regions


class BinaryBarrier(StruckContract):
    """A digital that dies at or below a level, and then pays a rebate."""

    type: Literal["binary_barrier"]
    cash: float = 1
    shares: float = 0
    level: float
    rebate: float = 0
    monitoring: Schedule
    american: bool = False

    def resolve(self, spot, life):
        payoff = Payoff(self.side, self.strike, self.cash, self.shares)
        alive = State(payoff.regions, observed=(Region(0, self.level, self.rebate),))
        times = self.monitoring.resolve(life, "monitoring").times
        return ResolvedContract(
            life.maturity, (alive,), times, Dates(None) if self.american else None
        )


class Note(Contract):
    """It pays a coupon from 85 up, and is called at 110. At 70 or under it knocks in, until it sees 100.

    It repays 100, or if it is knocked in then the spot up to 100. With `upside`, a call pays the spot.
    """

    type: Literal["note"]
    observations: Schedule
    upside: bool = False

    def resolve(self, spot, life):
        called = Region(110, math.inf, 2, 1) if self.upside else Region(110, math.inf, 102)
        safe = State(
            at_maturity=(Region(0, math.inf, 100),),
            observed=(Region(0, 70, next_state=1), Region(85, 110, 2, next_state=0), called),
        )
        knocked_in = State(
            at_maturity=(Region(0, 100, shares=1), Region(100, math.inf, 100)),
            observed=(Region(85, 100, 2, next_state=1), Region(100, 110, 2, next_state=0), called),
        )
        times = self.observations.resolve(life, "observations").times
        return ResolvedContract(life.maturity, (safe, knocked_in), times)


class Request(PriceRequest):
    contract: BinaryBarrier | Note


def binary_terms(contract):
    """The term sheet in words of its own: the levels, the last payment, and one observation."""
    side = 1 if contract["option_type"] == "call" else -1

    def final(spots, _):
        paid = contract.get("cash", 1) + contract.get("shares", 0) * spots
        return np.where(side * (spots - 100) > 0, paid, 0.0)

    def observe(spots, _, later):
        return np.where(spots <= contract["level"], contract.get("rebate", 0), later(spots, False))

    return (contract["level"], 100), final, observe


def note_terms(contract):
    def final(spots, knocked_in):
        return np.minimum(spots, 100) if knocked_in else np.full(spots.size, 100.0)

    def observe(spots, knocked_in, later):
        is_in = spots < 100 if knocked_in else spots <= 70
        rest = np.where(is_in, later(spots, True), later(spots, False))
        repaid = spots if contract.get("upside") else 100
        return 2 * (spots >= 85) + np.where(spots >= 110, repaid, rest)

    return (70, 85, 100, 110), final, observe


def by_quadrature(request, terms, count):
    """Dense Gauss-Legendre quadrature, date by date. A dividend may go ex on the second date."""
    levels, later, observe = terms(request["contract"])
    schedule = {"option_type": "call", "maturity": 1, "monitoring": {"count": count}}
    dense = Dense(request | {"contract": schedule})
    for date in range(count, 0, -1):
        dividends = request["market"].get("dividends") if date == 2 else None
        drop = dividends[0]["amount"] if dividends else 0
        nodes, weights = dense.rule([dense.log(level + drop) for level in levels], date)
        spots = np.maximum(dense.spot * np.exp(nodes) - drop, 1e-9)
        values = [observe(spots, state, later) for state in (False, True)]
        held = [dense.expectation(nodes, weights * each, date) for each in values]

        def later(spots, state, held=held):
            return held[state](np.log(spots / dense.spot))

    return later, observe


def outcomes(request, tolerance):
    checked = Request(**request)
    for engine in engines_for(checked):
        update = {"engine": engine, "tolerance": tolerance * (30 if engine == "pide" else 1)}
        update |= {"tolerance": 0.5} if engine == "monte_carlo" else {}
        yield engine, Job(checked.model_copy(update=update), Limits(60)).run()


def assert_each_engine_gives(request, exact, engines, tolerance=1e-5):
    results = dict(outcomes(request, tolerance))
    assert set(results) == engines | {"monte_carlo"}
    for engine, result in results.items():
        assert result.diagnostics.converged, engine
        assert abs(result.price - exact) <= result.diagnostics.error_estimate + 1e-10, engine


def at(value, spot):
    return float(value(np.array([float(spot)]), False)[0])


def binary(option_type="call", count=4, **terms):
    terms = {"level": 90, "monitoring": {"count": count}} | terms
    return trade("binary_barrier", option_type, **terms)


def note(**terms):
    request = trade("note", **{"observations": {"count": 4}} | terms)
    return changed(request, "contract", strike=None)


WALKS = {"de_fgt", "cos", "conv", "galerkin", "pide"}
DIVIDEND = {"dividends": [{"time": 0.5, "amount": 3}]}
CASES = [
    pytest.param(binary(), binary_terms, id="cash call"),
    pytest.param(binary("put", rebate=0.3), binary_terms, id="cash put with a rebate"),
    pytest.param(binary("put", cash=0, shares=1, rebate=5), binary_terms, id="asset put"),
    pytest.param(binary(cash=0, shares=1), binary_terms, id="asset call"),
    pytest.param(note(), note_terms, id="note"),
    pytest.param(note(upside=True), note_terms, id="note with upside"),
]


def test_a_monthly_cash_call_that_is_out_at_90():
    request = binary(
        count=12, market={"dividend_yield": 0}, model=BLACK_SCHOLES | {"volatility": 0.2}
    )
    exact = at(by_quadrature(request, binary_terms, 12)[0], 100)
    assert exact == pytest.approx(0.45, abs=0.005)
    assert_each_engine_gives(request, exact, WALKS)


@pytest.mark.parametrize("model", [BLACK_SCHOLES, MERTON], ids=["black_scholes", "merton"])
@pytest.mark.parametrize(("request_", "terms"), CASES)
@pytest.mark.slow
def test_every_walk(request_, terms, model):
    request = request_ | {"model": model}
    assert_each_engine_gives(request, at(by_quadrature(request, terms, 4)[0], 100), WALKS)


@pytest.mark.parametrize(("request_", "terms"), CASES)
def test_with_a_cash_dividend(request_, terms):
    request = changed(request_, "market", **DIVIDEND)
    exact = at(by_quadrature(request, terms, 4)[0], 100)
    assert_each_engine_gives(request, exact, WALKS - {"conv"})


@pytest.mark.parametrize(("request_", "terms"), CASES)
def test_on_the_grid_for_stochastic_volatility(request_, terms):
    still = {"type": "heston", "v0": 0.09, "kappa": 1, "theta": 0.09, "xi": 0, "rho": 0}
    exact = at(by_quadrature(request_, terms, 4)[0], 100)
    assert_each_engine_gives(
        request_ | {"model": still}, exact, {"collocation", "galerkin", "pide"}, 1e-3
    )


@pytest.mark.parametrize("spot", [60, 70, 80, 85, 100, 110, 120])
def test_an_observation_today(spot):
    request = note(
        observations={"times": [0, 0.25, 0.5, 0.75, 1]}, upside=True, market={"spot": spot}
    )
    later, observe = by_quadrature(request, note_terms, 4)
    exact = at(lambda spots, state: observe(spots, state, later), spot)
    results = dict(outcomes(request, 1e-5))
    assert set(results) >= WALKS
    for engine, result in results.items():
        most = 0.5 if engine == "monte_carlo" else 1e-3
        assert abs(result.price - exact) <= result.diagnostics.error_estimate + 1e-10 < most


@pytest.mark.parametrize(
    ("spot", "coupons", "repaid"), [(90, 4, 100), (60, 0, 60 * math.exp(0.03))]
)
def test_with_no_volatility(spot, coupons, repaid):
    request = note(market={"spot": spot}, model=BLACK_SCHOLES | {"volatility": 0})
    exact = sum(2 * math.exp(-0.05 * (i + 1) / 4) for i in range(coupons)) + repaid * math.exp(
        -0.05
    )
    assert_each_engine_gives(request, exact, WALKS)


def test_a_continuous_binary_barrier():
    drift, level = 0.03 - 0.045, math.log(0.9)

    def surviving(x):
        image = math.exp(2 * drift * level / 0.09) * norm.pdf(x, 2 * level + drift, 0.3)
        return norm.pdf(x, drift, 0.3) - image

    exact = math.exp(-0.05) * quad(surviving, 0, 4, epsabs=1e-13)[0]
    assert_each_engine_gives(
        binary(monitoring={"continuous": True}), exact, {"analytic", "galerkin", "wiener_hopf"}
    )


@pytest.mark.parametrize(
    "request_",
    [
        binary(american=True),
        binary(monitoring={"continuous": True}, model=MERTON, extra={"engine": "pide"}),
        note(observations={"continuous": True}, extra={"engine": "cos"}),
        note(extra={"engine": "analytic"}),
        binary(extra={"engine": "multinomial_fgt"}),
    ],
)
def test_an_engine_refuses_what_it_has_not_declared(request_):
    with pytest.raises(PricingError, match="engine: ") as refused:
        Job(Request(**request_), Limits())
    assert refused.value.code == "unsupported"


@pytest.mark.parametrize("seed", [228, 262, 281, 290])
def test_random_states_whose_highest_region_pays_and_goes_on(seed):
    assert not [check for check in states_and_regions(seed) if check.missed]


def test_the_contract_in_the_docs():
    page = (Path(__file__).parents[3] / "docs" / "architecture.md").read_text()
    names = {"State": State, "Region": Region, "ResolvedContract": ResolvedContract, "math": math}
    exec(page.split("```python\n")[1].split("```")[0], names)
    with mock.patch.object(BinaryBarrier, "resolve", names["resolve"]):
        exact = at(by_quadrature(binary(), binary_terms, 4)[0], 100)
        assert_each_engine_gives(binary(), exact, WALKS)
