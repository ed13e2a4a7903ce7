"""The PIDE and the two lattices, on discrete contracts."""

import functools
import itertools

import pytest

from pricing import price
from tests.data.published import BUSY_MERTON, DISCRETE
from tests.support.checks import assert_keeps_promise, estimate
from tests.support.trades import MERTON, gaussian_model, levy_model, random_trade, trade

KOU = {
    "type": "kou",
    "volatility": 0.2,
    "jump_intensity": 4,
    "up_probability": 0.3,
    "up_rate": 12,
    "down_rate": 8,
}


def assert_matches_the_default_engine(request, engine, tolerance):
    spot = request["market"]["spot"]
    exact = price(request | {"tolerance": 1e-11 * spot})
    request = request | {"engine": engine, "tolerance": tolerance * spot}
    assert_keeps_promise(request, exact.price, exact.delta, exact.gamma, within=estimate(exact))


@pytest.mark.parametrize("engine", ["pide", "multinomial_fgt"])
@pytest.mark.parametrize("case", DISCRETE[-7:], ids=lambda case: case.source)
def test_published_bermudans(engine, case):
    assert_keeps_promise(
        case.request | {"engine": engine, "tolerance": 1e-5}, case.price, within=case.within
    )


@pytest.mark.parametrize("model", [gaussian_model, functools.partial(levy_model, kind="kou")])
@pytest.mark.parametrize("kind", ["european", "digital", "bermudan", "barrier", "bermudan_barrier"])
@pytest.mark.parametrize("seed", range(12))
def test_the_pide_on_random_contracts(model, kind, seed):
    assert_matches_the_default_engine(
        random_trade(seed, kind, model), "pide", 10.0 ** -(4 + seed % 3)
    )


@pytest.mark.parametrize("kind", ["european", "digital", "bermudan"])
@pytest.mark.parametrize("seed", range(20))
def test_the_multinomial_lattice_on_random_contracts(kind, seed):
    assert_matches_the_default_engine(
        random_trade(seed, kind), "multinomial_fgt", 10.0 ** -(4 + seed % 4)
    )


@pytest.mark.parametrize("kind", ["european", "digital"])
@pytest.mark.parametrize("seed", range(10))
def test_amins_lattice_on_random_contracts(kind, seed):
    assert_matches_the_default_engine(random_trade(seed, kind), "amin_fgt", 1e-3)


@pytest.mark.parametrize("stdev", [0.0, 1e-4, 0.02, 0.3])
@pytest.mark.parametrize("kind", ["european", "digital"])
def test_the_pide_at_the_strike_with_jumps_of_any_width(stdev, kind):
    model = MERTON | {"jump_intensity": 0.1, "jump_mean": -0.9, "jump_stdev": stdev}
    assert_matches_the_default_engine(trade(kind, model=model, maturity=0.25), "pide", 1e-7)


def ratios(request, sizes):
    """How many times smaller each change in the price is than the one before."""
    prices = [
        price(request | {"settings": settings, "tolerance": 1e-2}).price for settings in sizes
    ]
    changes = [after - before for before, after in itertools.pairwise(prices)]
    return [before / after for before, after in itertools.pairwise(changes)]


@pytest.mark.parametrize("model", [BUSY_MERTON, KOU])
def test_the_pide_is_of_second_order_in_time_and_in_space_with_jumps(model):
    request = trade("european", "put", model=model, strike=103, extra={"engine": "pide"})
    in_time = ratios(request, [{"grid_points": 400, "time_steps": n} for n in (50, 100, 200, 400)])
    in_space = ratios(
        request, [{"grid_points": n, "time_steps": 100} for n in (201, 401, 801, 1601)]
    )
    assert in_time + in_space == pytest.approx([4] * 4, rel=0.1)


def test_the_multinomial_lattice_is_of_second_order():
    request = trade(
        "european", "put", model=MERTON, strike=103, extra={"engine": "multinomial_fgt"}
    )
    assert ratios(request, [{"grid_points": n} for n in (502, 1002, 2002, 4002)]) == pytest.approx(
        [4, 4], rel=0.02
    )
