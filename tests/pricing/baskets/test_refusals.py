import pytest

import pricing
from tests.support.baskets import random_basket
from tests.support.trades import changed

BEST, DATES = random_basket(0, 3, "max"), {"count": 3}


def refusal(request):
    with pytest.raises(pricing.PricingError) as caught:
        pricing.price_basket(request)
    return caught.value.code, [fault.field for fault in caught.value.errors]


@pytest.mark.parametrize(
    ("part", "name", "value"),
    [
        ("market", "spots", []),
        ("market", "spots", [100] * 51),
        ("market", "dividend_yields", [0, 0]),
        ("model", "volatilities", [0.2] * 4),
        ("model", "correlation", [[1, 0], [0, 1]]),
        ("model", "correlation", [[1, 0, 0], [0, 1], [0, 0, 1]]),
        ("model", "correlation", [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]),
        ("model", "correlation", [[0.5, 0, 0], [0, 1, 0], [0, 0, 1]]),
        ("model", "correlation", [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]),
        ("contract", "weights", [1, 1]),
        ("contract", "weights", [1, -1, 1]),
        ("contract", "strike", -1),
        ("contract", "payoff", "median"),
    ],
)
def test_a_wrong_field_is_named(part, name, value):
    assert refusal(changed(BEST, part, **{name: value})) == ("invalid_request", [f"{part}.{name}"])


def test_jumps_need_an_entry_for_each_asset():
    jumps = {"intensities": [1, 1, 1], "means": [0, 0, 0], "stdevs": [0.1, 0.1]}
    request = changed(BEST, "model", type="merton", own_jumps=jumps)
    assert refusal(request) == ("invalid_request", ["model.own_jumps.stdevs"])


def test_early_exercise_takes_ten_assets():
    assert refusal(random_basket(0, 11, exercise=DATES)) == ("invalid_request", ["market.spots"])


@pytest.mark.parametrize(
    ("engine", "assets"), [("quadrature", 2), ("cos", 2), ("pide", 3), ("conv", 5)]
)
def test_an_engine_that_cannot_price_it(engine, assets):
    request = random_basket(0, assets, "max", exercise=DATES, engine=engine)
    assert refusal(request) == ("unsupported", ["engine"])


def test_a_setting_that_the_engine_has_no_use_for():
    request = BEST | {"engine": "quadrature", "settings": {"paths": 1024}}
    assert refusal(request) == ("invalid_request", ["settings.paths"])
