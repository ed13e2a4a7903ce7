"""Results print short, to the digits that they have, and with their warnings."""

import pytest

import pricing
from pricing.baskets.request import EXAMPLE as BASKET
from pricing.calibration.request import EXAMPLE as QUOTES
from pricing.core.sheet import measured

PUT = {"type": "european", "option_type": "put", "strike": 100, "maturity": 1}
NOTE = {"type": "autocallable", "notional": 100, "maturity": 3, "observations": {"count": 36}}
MARKET = {"spot": 100, "rate": 0.05}
REQUEST = {"market": MARKET, "model": {"type": "black_scholes", "volatility": 0.2}, "contract": PUT}
DAILY = REQUEST | {"contract": PUT | {"type": "bermudan", "exercise": {"count": 100}}}
CALLABLE = REQUEST | {"contract": NOTE | {"call_level": 1, "coupon": 0.01}}
ODD = REQUEST | {"market": {"spot": 100, "rate": 0.9}}


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (4.906789035412, 5.21e-7, "4.9067890 ± 5.3e-07"),
        (987.654, 0.04, "987.65 ± 0.04"),
        (1234.5678, 25.0, "1235 ± 25"),
        (3e-9, 1e-6, "0 ± 1e-06"),
        (1.23456e-30, 1e-33, "1.235e-30 ± 1e-33"),
        (2.5, 0.0, "2.5 ± 0"),
        (0.0, 1e-300, "0 ± 1e-300"),
    ],
)
def test_digits_end_at_the_error(value, error, text):
    assert measured(value, error) == text


@pytest.mark.parametrize(
    ("name", "sent", "words"),
    [
        ("price", DAILY | {"greeks": ["vega"]}, ["price", "±", "vega", "converged"]),
        ("price", ODD, ["warning unusual_input"]),
        ("price", CALLABLE, ["loss_probability", "call_probability", "..."]),
        ("price_basket", BASKET, ["gamma (diagonal)"]),
        ("price_ladder", {"request": ODD, "spots": range(1, 200)}, ["199 spots", "unusual_input"]),
        ("implied_volatility", {"market": MARKET, "contract": PUT, "price": 5.5735}, ["0.1999"]),
        ("compare_engines", REQUEST | {"tolerance": 0.01}, ["analytic", "5.57"]),
        ("calibrate", QUOTES, ["heston", "kappa", "9 of 9"]),
        ("calibrate", QUOTES | {"model_type": "black_scholes", "fixed": None}, ["curve"]),
        ("price_batch", [REQUEST] * 20 + [{}, ODD] + [REQUEST] * 20, ["20: market", "21: warn"]),
        ("price_batch", {"requests": [{}]}, ["1 failed"]),
    ],
)
def test_each_result_is_a_short_summary(name, sent, words):
    result = getattr(pricing, name)(sent)
    assert repr(result) == str(result)
    assert len(str(result).splitlines()) <= 22
    for text in (str(result), result._repr_html_()):
        assert [word for word in words if word not in text] == []


def test_the_exercise_boundary_is_only_counted():
    report = pricing.price(DAILY).diagnostics
    assert f"{len(report.exercise_boundary)} intervals" in repr(report)


def test_a_label_is_shown_as_text():
    [entry] = pricing.price_batch([REQUEST | {"id": "<i>\x1b[2J"}])
    assert "<i>?[2J" in str(entry)
    assert "&lt;i&gt;" in entry._repr_html_()
