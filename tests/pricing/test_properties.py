"""What must hold between prices, whatever they are."""

import math

import pytest

from pricing import price
from tests.support.checks import assert_keeps_promise, estimate
from tests.support.dense import dense_price
from tests.support.trades import KINDS, changed, gaussian_model, levy_model, random_trade

AMOUNTS = ("strike", "rebate", "cash_amount", "running_extremum", "lower_barrier", "upper_barrier")


def smooth_levy_model(rng):
    """One whose every step has a smooth density, so that tight tolerances are quick."""
    model = levy_model(rng)
    if model["type"] == "variance_gamma":
        return model | {"nu": 2e-4}
    return model | {"volatility": 0.1} if model["type"] == "cgmy" else model


@pytest.fixture(params=range(36))
def draw(request):
    model = gaussian_model if request.param < 20 else smooth_levy_model
    return lambda kind: random_trade(1000 + request.param, kind, model)


@pytest.mark.parametrize("seed", range(1000, 1020))
def test_a_knock_in_and_its_knock_out_against_dense_quadrature(seed):
    """The pricer takes a knock-in as the vanilla less the knock-out. The reference uses no parity."""
    request = changed(random_trade(seed, "barrier", most_dates=6), "contract", rebate_paid=None)
    rounding = 1e-13 * (request["market"]["spot"] + request["contract"]["strike"])
    for knock in ("in", "out"):
        knocked = changed(request, "contract", knock=knock)
        assert_keeps_promise(knocked, *dense_price(knocked), within=rounding)


def test_the_two_layer_knock_in_meets_parity_when_exercise_is_only_at_maturity(draw):
    request = changed(draw("barrier"), "contract", knock="in", rebate_paid=None)
    european, layered = price(request), price(changed(request, "contract", exercise={"count": 1}))
    assert abs(european.price - layered.price) <= estimate(european, layered)


@pytest.mark.parametrize(
    ("kind", "without"), [("bermudan", "european"), ("bermudan_barrier", "barrier")]
)
def test_the_right_to_exercise_early_costs_something_or_nothing(draw, kind, without):
    request = draw(kind)
    bermudan, european = (
        price(request),
        price(changed(request, "contract", type=without, exercise=None)),
    )
    assert european.price <= bermudan.price + estimate(bermudan, european)


@pytest.mark.parametrize("kind", ["european", "bermudan", "barrier", "hindsight"])
def test_no_arbitrage_bounds(draw, kind):
    request = changed(draw(kind), "contract", rebate=None)
    result, market, contract = price(request), request["market"], request["contract"]
    share = market["spot"] * math.exp(-market["dividend_yield"] * contract["maturity"])
    bond = contract["strike"] * math.exp(-market["rate"] * contract["maturity"])
    call = contract["option_type"] == "call"
    floor = 0 if kind == "barrier" else max(share - bond if call else bond - share, 0)
    cap = max(share, market["spot"]) if call else max(bond, contract["strike"])
    assert floor - estimate(result) <= result.price
    assert result.price <= cap + estimate(result) or (kind == "hindsight" and call)


@pytest.mark.parametrize("kind", KINDS)
def test_scaling_every_amount_scales_the_price(draw, kind):
    request, factor = draw(kind), 1234.5
    contract = request["contract"]
    amounts = {name: contract[name] * factor for name in AMOUNTS if name in contract}
    amounts |= {
        name: [x * factor for x in levels]
        for name, levels in contract.items()
        if name.endswith("barriers")
    }
    scaled = changed(
        changed(request, "contract", **amounts), "market", spot=request["market"]["spot"] * factor
    )
    small, large = (
        price(request),
        price(scaled | {"tolerance": request["tolerance"] * factor * 0.37}),
    )
    assert abs(large.price - factor * small.price) <= estimate(large) + factor * estimate(small)


@pytest.mark.parametrize("kind", KINDS)
def test_greeks_agree_with_differences(draw, kind):
    request = draw(kind)
    spot, maturity = request["market"]["spot"], request["contract"]["maturity"]
    request["tolerance"] = 1e-11 * spot
    if kind in ("lookback", "hindsight"):
        request["contract"].setdefault("running_extremum", spot)
    width = spot * (request["model"].get("volatility") or 0.02) * math.sqrt(maturity / 48)
    bump = width / 50
    far_down, down, middle, up, far_up = (
        price(changed(request, "market", spot=spot + k * bump)) for k in range(-2, 3)
    )
    delta = (8 * (up.price - down.price) - (far_up.price - far_down.price)) / (12 * bump)
    gamma = (16 * (up.price + down.price) - (far_up.price + far_down.price) - 30 * middle.price) / (
        12 * bump**2
    )
    assert middle.delta == pytest.approx(delta, abs=1e-8 * spot / width)
    assert middle.gamma == pytest.approx(gamma, abs=1e-8 * spot / width**2)
