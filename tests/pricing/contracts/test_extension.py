"""A new model or contract is one small class, and every engine that applies then prices it."""

from typing import Literal

import pytest
from scipy.special import log1p

from pricing import PriceRequest, price
from pricing.contracts.base import Contract, StruckContract
from pricing.contracts.schedule import Schedule
from pricing.core.budget import Limits
from pricing.core.contract import ResolvedContract
from pricing.core.states import Payoff, Region, State
from pricing.models.base import LevyModel
from pricing.pricer import Job, engines_for
from tests.support.checks import estimate
from tests.support.trades import changed, trade


class TwoGammas(LevyModel):
    type: Literal["two_gammas"]
    shape: float
    rate: float

    def exponent(self, z):
        return -self.shape * (log1p(-z / self.rate) + log1p(z / self.rate))

    def moments(self):
        return -self.rate, self.rate


class Gap(StruckContract):
    type: Literal["gap"]
    trigger: float

    def resolve(self, spot, life):
        payoff = Payoff(self.side, self.trigger, -self.side * self.strike, self.side)
        return ResolvedContract.paying(life.maturity, payoff)


class OneTouch(Contract):
    type: Literal["one_touch"]
    level: float
    monitoring: Schedule

    def resolve(self, spot, life):
        times = self.monitoring.resolve(life, "monitoring").times
        waiting = State(at_maturity=(), observed=(Region(0, self.level, cash=1),))
        return ResolvedContract(life.maturity, (waiting,), times)


class NewModel(PriceRequest):
    model: TwoGammas


class NewContract(PriceRequest):
    contract: Gap | OneTouch


def assert_each_engine_gives(request, *parts):
    engines = engines_for(request)
    assert len(engines) > 1
    for engine in engines:
        tolerance = 0.2 if engine == "monte_carlo" else 1e-2
        hurried = request.model_copy(update={"engine": engine, "tolerance": tolerance})
        result = Job(hurried, Limits()).run()
        assert result.diagnostics.converged
        assert abs(result.price - sum(part.price for part in parts)) <= estimate(result, *parts)


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"kind": "american", "option_type": "put"},
        {"kind": "lookback", "monitoring": {"count": 4}},
    ],
)
def test_a_new_levy_model(terms):
    same = trade(model={"type": "variance_gamma", "sigma": 0.2, "theta": 0, "nu": 0.02}, **terms)
    request = NewModel(**same | {"model": {"type": "two_gammas", "shape": 50, "rate": 50}})
    assert_each_engine_gives(request, price(same | {"tolerance": 1e-3}))


def test_a_new_payoff():
    parts = price(trade(strike=110)), price(trade("digital", strike=110, cash_amount=10))
    assert_each_engine_gives(NewContract(**trade("gap", trigger=110)), *parts)


@pytest.mark.parametrize("monitoring", [{"count": 6}, {"continuous": True}])
def test_a_new_contract_with_events(monitoring):
    terms = {"knock": "out", "lower_barrier": 80, "rebate": 1, "strike": 0}
    same = price(trade("barrier", "put", monitoring=monitoring, **terms))
    request = changed(trade("one_touch", level=80, monitoring=monitoring), "contract", strike=None)
    assert_each_engine_gives(NewContract(**request), same)
