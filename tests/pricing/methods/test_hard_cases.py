"""Trades on which resolutions agree with one another and can all be wrong.

Each is held against an engine that works in another way, at a tighter tolerance.
"""

import pytest

from pricing import price
from tests.support.checks import assert_keeps_promise, estimate
from tests.support.trades import trade

ALWAYS = {"continuous": True}
CGMY = {"type": "cgmy", "c": 1, "g": 5, "m": 20, "y": 1.9}


def diffusion(volatility):
    return {"type": "black_scholes", "volatility": volatility}


def merton(*values):
    names = "volatility", "jump_intensity", "jump_mean", "jump_stdev"
    return dict(zip(names, values, strict=True), type="merton")


def kou(*values):
    names = "volatility", "jump_intensity", "up_probability", "up_rate", "down_rate"
    return dict(zip(names, values, strict=True), type="kou")


def case(kind, side, model, rates, strike, maturity, **terms):
    market = {"rate": rates[0], "dividend_yield": rates[1]}
    return trade(kind, side, model=model, market=market, strike=strike, maturity=maturity, **terms)


def down(level, monitoring, knock="out", **terms):
    return {"knock": knock, "lower_barrier": level, "monitoring": monitoring} | terms


ESCAPE = down(99, ALWAYS, exercise=ALWAYS)
# The trade, the engine under test, its tolerance, and the reference engine.
CASES = {
    "exercise at a continuous barrier": (
        case("barrier", "call", diffusion(0.1), (0.05, 0), 70, 3, **ESCAPE),
        "de_fgt",
        1e-3,
        "pide",
    ),
    "exercise at a continuous barrier, with jumps": (
        case("barrier", "call", merton(0.1, 0.1, -0.1, 0.1), (0.05, 0), 70, 3, **ESCAPE),
        "cos",
        1e-3,
        "pide",
    ),
    "exercise just before a fixing": (
        case(
            "barrier",
            "call",
            diffusion(0.6),
            (0.001, 0),
            90,
            10,
            **down(102, {"count": 12}, exercise=ALWAYS),
        ),
        "de_fgt",
        1e-3,
        "pide",
    ),
    "exercise against a rebate": (
        case(
            "barrier",
            "put",
            diffusion(0.3),
            (0, 0),
            120,
            1,
            **down(110, {"count": 3}, exercise=ALWAYS, rebate=25),
        ),
        "cos",
        1e-3,
        "pide",
    ),
    "exercise in a wide window": (
        case("bermudan", "put", kou(0.6, 5, 0, 2.5, 1), (0.2, 0), 110, 0.1, exercise={"count": 3}),
        "conv",
        1e-6,
        "cos",
    ),
    "exercise in a vast window": (
        case("bermudan", "put", CGMY, (0.05, 0), 300, 10, exercise={"count": 2}),
        "conv",
        0.1,
        "cos",
    ),
    "exercise with few terms": (
        case("bermudan", "call", diffusion(1.5), (0.2, 0.15), 70, 10, exercise={"times": [5]}),
        "cos",
        0.01,
        "de_fgt",
    ),
    "a strike beyond the window": (
        case("barrier", "put", diffusion(0.3), (0, 0), 140, 0.003, **down(99, {"count": 1})),
        "cos",
        1e-6,
        "de_fgt",
    ),
    "a knock-in struck beyond the window": (
        case(
            "barrier",
            "put",
            kou(0.6, 1, 1, 50, 5),
            (0, 0),
            300,
            0.1,
            **down(102, {"count": 3}, "in"),
        ),
        "cos",
        0.01,
        "conv",
    ),
    "drift that outruns the spread": (
        case("european", "call", diffusion(0.01), (0.05, 0), 100, 1),
        "pide",
        1e-4,
        "analytic",
    ),
    "a digital against the drift": (
        case("digital", "put", diffusion(0.01), (0, -0.04), 100, 1),
        "pide",
        0.01,
        "analytic",
    ),
    "jumps alone at a loose tolerance": (
        case("american", "put", merton(0, 2, -0.1, 0.1), (0.05, 0.15), 110, 10),
        "auto",
        0.1,
        "conv",
    ),
    "a lattice's ripple": (
        case("american", "call", diffusion(0.2), (0.05, 0.05), 99.9, 1),
        "amin_fgt",
        0.01,
        "boundary_integral",
    ),
    "jumps narrower than the lattice": (
        case("european", "put", merton(1.5, 10, 0.2, 0.1), (0.05, 0), 100, 3),
        "amin_fgt",
        1,
        "analytic",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_estimate_holds(name):
    request, engine, tolerance, other = CASES[name]
    reference = price(request | {"engine": other, "tolerance": tolerance / 10, "time_limit": 1})
    assert estimate(reference) < 10 * tolerance
    request = request | {"engine": engine, "tolerance": tolerance, "time_limit": 0.5}
    assert_keeps_promise(request, reference.price, within=estimate(reference), must_converge=False)
