"""`de_fgt` with cash dividends."""

import math

import pytest
from scipy.integrate import quad
from scipy.special import ndtr

import pricing
from tests.support.checks import assert_keeps_promise, estimate, refusal
from tests.support.trades import BLACK_SCHOLES, MERTON, trade
from tests.sweep.kinds.de_mesh import cash_dividends_on_the_mesh

MESH = {"engine": "de_fgt", "tolerance": 1e-9}
KOU = {
    "type": "kou",
    "volatility": 0.2,
    "jump_intensity": 2,
    "up_probability": 0.3,
    "up_rate": 25,
    "down_rate": 10,
}


def paying(*dividends):
    return {"dividends": [{"time": time, "amount": amount} for time, amount in dividends]}


def by_quadrature(side, time, amount):
    """The Black-Scholes formula after the drop, averaged over the spot before it, for `trade`'s terms."""
    left = 1 - time

    def after(spot):
        forward, cash = spot * math.exp(-0.02 * left), 100 * math.exp(-0.05 * left)
        if spot <= 0 or not left:
            return max(side * (max(forward, 0) - cash), 0)
        spread = 0.3 * math.sqrt(left)
        d = math.log(forward / cash) / spread + spread / 2
        return side * (forward * ndtr(side * d) - cash * ndtr(side * (d - spread)))

    mean, stdev = math.log(100) + (0.03 - 0.045) * time, 0.3 * math.sqrt(time)
    kinks = [(math.log(level) - mean) / stdev for level in (amount, amount + 100)]
    integral, _ = quad(
        lambda z: after(math.exp(mean + stdev * z) - amount) * math.exp(-z * z / 2),
        -12,
        12,
        points=[z for z in kinks if abs(z) < 12],
        epsabs=1e-12,
        epsrel=1e-13,
        limit=200,
    )
    return math.exp(-0.05 * time) * integral / math.sqrt(2 * math.pi)


@pytest.mark.parametrize("amount", [1e-6, 3, 60, 130])
@pytest.mark.parametrize("time", [0.001, 0.5, 1])
@pytest.mark.parametrize(("option_type", "side"), [("call", 1), ("put", -1)])
def test_a_european_is_an_average_of_black_scholes_prices(option_type, side, time, amount):
    request = trade("european", option_type, market=paying((time, amount)), extra=MESH)
    assert_keeps_promise(request, by_quadrature(side, time, amount), within=1e-11)


WATCHED = {"kind": "barrier", "lower_barrier": 1, "monitoring": {"count": 4}}


@pytest.mark.parametrize(
    ("terms", "amount", "time"),
    [
        ({"kind": "european", "option_type": "put"}, 100, 1),
        ({"kind": "bermudan", "option_type": "put", "exercise": {"count": 4}}, 100, 0.25),
        (WATCHED | {"knock": "out", "rebate": 7}, 7, 0.25),
        (WATCHED | {"knock": "out", "rebate": 7, "rebate_paid": "at_maturity"}, 7, 1),
        (WATCHED | {"knock": "out", "option_type": "put", "rebate": 7}, 7, 0.25),
        (WATCHED | {"knock": "in", "option_type": "put", "exercise": {"count": 2}}, 100, 0.5),
    ],
)
def test_a_share_that_is_wiped_out_pays_a_known_amount_at_a_known_time(terms, amount, time):
    request = trade(market=paying((0.1, 1000)), extra=MESH, **terms)
    assert_keeps_promise(request, amount * math.exp(-0.05 * time), 0, 0, within=1e-13)


@pytest.mark.parametrize("seed", range(20))
def test_random_contracts_agree_with_the_cosine_series(seed):
    assert not [check for check in cash_dividends_on_the_mesh(seed) if check.missed]


@pytest.mark.parametrize("model", [BLACK_SCHOLES, MERTON, KOU], ids=lambda model: model["type"])
@pytest.mark.parametrize("option_type", ["call", "put"])
def test_plans_that_are_kept_across_ex_dates_are_not_mixed_up(model, option_type):
    times = [day / 70 for day in range(1, 71) if day % 7 < 5]
    market = paying((15 / 70, 2), (16 / 70, 1), (40.5 / 70, 3))
    terms = {"knock": "out", "lower_barrier": 75, "rebate": 1, "monitoring": {"times": times}}
    request = trade("barrier", option_type, model=model, market=market, **terms)
    other = pricing.price(request | {"engine": "cos", "tolerance": 1e-7})
    assert other.diagnostics.converged
    assert_keeps_promise(
        request | MESH, other.price, other.delta, other.gamma, within=estimate(other)
    )


def test_an_american_is_left_to_other_engines():
    request = trade("american", market=paying((0.5, 3)), extra=MESH)
    assert refusal(request) == ("unsupported", ["engine"])
