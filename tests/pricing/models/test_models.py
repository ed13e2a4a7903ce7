import numpy as np
import pytest

from pricing import price
from tests.data.published import NIG, ROUGH_CGMY, VARIANCE_GAMMA, black_scholes
from tests.support.checks import assert_keeps_promise, estimate, refusal
from tests.support.trades import trade

KOU = {
    "type": "kou",
    "volatility": 0.2,
    "jump_intensity": 1,
    "up_probability": 0.4,
    "up_rate": 10,
    "down_rate": 5,
}
TIGHT = {"tolerance": 1e-11}


@pytest.mark.parametrize(
    ("model", "named"),
    [
        (KOU | {"up_rate": 1}, "model"),
        (KOU | {"up_probability": 1.1}, "model.up_probability"),
        (VARIANCE_GAMMA | {"sigma": 0.5, "theta": 0.5, "nu": 2}, "model"),
        (VARIANCE_GAMMA | {"sigma": 12}, "model.sigma"),
        (ROUGH_CGMY | {"y": 2}, "model.y"),
        (ROUGH_CGMY | {"m": 0.9}, "model"),
        (ROUGH_CGMY | {"g": 0}, "model.g"),
        (NIG | {"beta": 14}, "model"),
        (NIG | {"beta": -15}, "model"),
    ],
)
def test_parameters_with_no_finite_forward_are_refused(model, named):
    assert refusal(trade(model=model)) == ("invalid_request", [named])


def test_the_refusal_gives_the_reason():
    with pytest.raises(ValueError, match="no finite forward price, which needs up_rate > 1"):
        price(trade(model=KOU | {"up_rate": 0.5}))
    assert price(trade(model=KOU | {"up_rate": 0.5, "up_probability": 0})).diagnostics.converged


@pytest.mark.parametrize(
    ("model", "volatility"),
    [
        (KOU | {"jump_intensity": 0}, 0.2),
        (VARIANCE_GAMMA | {"nu": 0}, 0.12),
        (VARIANCE_GAMMA | {"nu": 1e-13}, 0.12),
        (VARIANCE_GAMMA | {"sigma": 0, "theta": 0}, 0),
        (ROUGH_CGMY | {"c": 0, "volatility": 0.3}, 0.3),
        (NIG | {"alpha": 1e7, "beta": 0, "delta": 4e5}, 0.2),
    ],
)
@pytest.mark.parametrize(
    "terms", [{}, {"kind": "bermudan", "option_type": "put", "exercise": {"count": 4}}]
)
def test_each_model_collapses_to_black_scholes(model, volatility, terms):
    limit = price(trade(model=black_scholes(volatility), extra=TIGHT, **terms))
    assert_keeps_promise(
        trade(model=model, **terms), limit.price, limit.delta, limit.gamma, within=1e-10
    )


def test_cgmy_with_y_zero_is_variance_gamma():
    sigma, theta, nu = 0.12, -0.14, 0.2
    root = np.sqrt(theta**2 * nu**2 / 4 + sigma**2 * nu / 2)
    model = {
        "type": "cgmy",
        "c": 1 / nu,
        "g": 1 / (root - theta * nu / 2),
        "m": 1 / (root + theta * nu / 2),
        "y": 0,
    }
    exact = price(trade(model=VARIANCE_GAMMA, extra=TIGHT))
    assert_keeps_promise(trade(model=model, extra=TIGHT), exact.price, within=estimate(exact))


@pytest.mark.parametrize("y", [0, 0.75, 1])
def test_cgmy_is_smooth_in_y_where_its_formula_changes(y):
    below, at, above = (
        price(trade(model=ROUGH_CGMY | {"y": y + d}, extra=TIGHT)).price for d in (-1e-9, 0, 1e-9)
    )
    assert above - below > 1e-9
    assert at == pytest.approx((below + above) / 2, abs=1e-11)
