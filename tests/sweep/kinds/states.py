"""Random contracts of states and regions, on every engine that walks them."""

import math
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from pricing import PriceRequest
from pricing.contracts.base import Contract
from pricing.core.budget import Limits
from pricing.core.contract import ResolvedContract
from pricing.core.states import Region, State
from pricing.pricer import Job
from tests.support.dense import Dense
from tests.support.trades import gaussian_model, log_uniform, pick
from tests.sweep.kinds import Check, kind


class Written(Contract):
    """Any contract, given as its states."""

    type: Literal["written"]
    states: Any
    times: Any

    def resolve(self, spot, life):
        return ResolvedContract(life.maturity, self.states, self.times)


class Request(PriceRequest):
    contract: Written


def random_regions(rng, spread, next_states):
    levels = np.sort(100 * np.exp(spread * rng.normal(0, 1, rng.integers(1, 4)))).tolist()
    regions = []
    for lower, upper in pairwise([0.0, *levels, math.inf]):
        paid = pick(rng, (0, 0), (rng.uniform(0, 30), 0), (rng.uniform(0, 10), rng.uniform(0, 0.4)))
        if rng.random() < 0.7:
            regions.append(Region(lower, upper, *paid, pick(rng, *next_states)))
    return tuple(regions)


def by_quadrature(request, states, times):
    """Dense Gauss-Legendre quadrature, which reads the regions and nothing else of the library's."""
    maturity = request["contract"]["maturity"]
    schedule = {"option_type": "call", "maturity": maturity, "monitoring": {"times": times}}
    dense = Dense(request | {"contract": schedule})
    ends = {end for state in states for regions in state for each in regions for end in each[:2]}
    breaks = [dense.log(end) for end in ends if 0 < end < math.inf]
    held = None
    for date in range(len(dense.times) - 1, 0, -1):
        nodes, weights = dense.rule(breaks, date)
        spots = 100 * np.exp(nodes)

        def paid(regions, own, later=(), spots=spots):
            for lower, upper, cash, shares, goes_to, _ in regions:
                value = cash + shares * spots + (0 if goes_to is None else later[goes_to])
                own = np.where((lower < spots) & (spots < upper), value, own)
            return own

        if held is None:
            values = [paid(state.at_maturity, 0 * spots) for state in states]
        else:
            values = [each(nodes) for each in held]
        if dense.times[date] in times:
            values = [paid(s.observed, own, values) for s, own in zip(states, values, strict=True)]
        held = [dense.expectation(nodes, weights * each, date) for each in values]
    return float(held[0](np.zeros(1))[0])


@kind
def states_and_regions(seed):
    rng = np.random.default_rng([seed, 41])
    model = gaussian_model(rng)
    maturity = log_uniform(rng, 0.1, 3)
    spread = model["volatility"] * math.sqrt(maturity)
    count = int(rng.integers(1, 4))
    states = tuple(
        State(
            random_regions(rng, spread, [None]), random_regions(rng, spread, [None, *range(count)])
        )
        for _ in range(count)
    )
    times = maturity * np.sort(rng.choice(np.arange(1, 9), rng.integers(1, 6), replace=False)) / 8
    contract = {"type": "written", "option_type": "call", "maturity": maturity}
    request = {
        "market": {
            "spot": 100,
            "rate": rng.uniform(-0.02, 0.1),
            "dividend_yield": rng.uniform(0, 0.1),
        },
        "model": model,
        "contract": contract | {"states": states, "times": times},
    }
    exact = by_quadrature(request, states, times.tolist())
    checks = []
    for engine, tightest in (("de_fgt", 1e-9), ("cos", 1e-9), ("conv", 1e-6), ("pide", 1e-3)):
        tolerance = log_uniform(rng, tightest, 1e-1)
        result = Job(Request(**request, engine=engine, tolerance=tolerance), Limits()).run()
        checks.append(Check(engine, result.price, result.diagnostics.error_estimate, exact, 2e-11))
    return checks
