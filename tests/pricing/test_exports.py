"""The library as a user's script sees it: names, functions, types and the worked example."""

import os
import runpy
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel

import pricing
from pricing.budget import Limits

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples/python/calibrated_note.py"
CALL = {"type": "european", "option_type": "call", "strike": 100, "maturity": 1}
MARKET = {"spot": 100, "rate": 0.05}
REQUEST = {
    "market": MARKET,
    "model": {"type": "black_scholes", "volatility": 0.2},
    "contract": CALL,
}
VALUE = 10.450583572185565  # Black-Scholes' formula
SCRIPT = """
import datetime
import pandas
import pricing
from pricing import Market, Schedule

day = datetime.date(2027, 3, 19)
curve = pricing.RateCurve(times=[1, 2], zero_rates=[0.03, 0.04])
paid = [pricing.Dividend(date=day, amount=1)]
market = Market(spot=100, rate_curve=curve, valuation_date=day, dividends=paid)
put = pricing.BermudanOption(option_type="put", strike=90, expiry_date=day, exercise=Schedule(dates=[day]))
model = pricing.BlackScholes(volatility=0.2)
request = pricing.PriceRequest(market=market, model=model, contract=put, greeks=["vega"])
several = pricing.BasketBlackScholes(volatilities=[0.2, 0.3], correlation=[[1, 0.5], [0.5, 1]])
total: float = sum(each.result.price for each in pricing.price_batch([request], progress=True) if each.result)
batch: pricing.BatchResult = pricing.price_batch(pricing.BatchRequest(requests=[request]))
mixed = pricing.price_batch([{"market": market}, {"id": 1}])
pricing.price_batch(pandas.DataFrame(), set={"spot": 100, "rate": "4%"}).to_csv()
pricing.calibrate(pandas.DataFrame(), model_type="heston").rmse
pricing.price_ladder(pricing.LadderRequest(request=request, spots=[90, 100])).deltas[0]
version: str = pricing.__version__
Market(spot=100, rat=0.05)  # wrong
pricing.price(request).pirce  # wrong
pricing.Hestn  # wrong
pricing.EuropeanOption(option_type="cal", strike=1, maturity=1)  # wrong
pricing.EuropeanOption(option_type="call", maturity=1)  # wrong
pricing.price_batch([request])[0].reslt  # wrong
pricing.price_batch([request], progres=True)  # wrong
"""


def classes_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
        parts = [field.annotation for field in annotation.model_fields.values()]
    else:
        parts = get_args(annotation)
    for part in parts:
        yield from classes_in(part)


def test_every_class_in_a_request_or_a_result_is_exported():
    exports = [getattr(pricing, name) for name in pricing.__all__]
    assert {each for export in exports for each in classes_in(export)} <= set(exports)
    assert {*pricing._HOMES, "__version__"} == set(pricing.__all__) <= set(dir(pricing))
    assert not hasattr(pricing, "Hestn")


def test_a_class_fills_in_its_type_but_json_must_give_it():
    model = pricing.BlackScholes(volatility=0.2)
    assert model.model_dump(exclude_unset=True, exclude_defaults=True) == REQUEST["model"]
    assert repr(model) == "BlackScholes(type='black_scholes', volatility=0.2)"
    assert "type" in pricing.BlackScholes.model_json_schema()["required"]
    with pytest.raises(pricing.PricingError, match=r"model\.type: is required"):
        pricing.price(REQUEST | {"model": {"volatility": 0.2}})


def test_each_function_takes_a_dict_or_a_request():
    ladder = {"request": REQUEST, "spots": [100]}
    quote = {"market": MARKET, "contract": CALL, "price": VALUE}
    for arguments in ([ladder], [pricing.LadderRequest(**ladder), Limits()]):
        assert pricing.price_ladder(*arguments).prices == pytest.approx([VALUE])
    for arguments in ([quote], [pricing.ImpliedVolatilityRequest(**quote), Limits()]):
        assert pricing.implied_volatility(*arguments).volatility == pytest.approx(0.2)
    first, *others = pricing.compare_engines(REQUEST | {"tolerance": 0.01}).results
    assert others
    assert first.result.price == pytest.approx(VALUE)


@pytest.mark.parametrize(
    "name", ["price_ladder", "implied_volatility", "compare_engines", "price_batch", "calibrate"]
)
@pytest.mark.parametrize("bad", [None, "text", {"colour": 1}])
def test_each_function_raises_our_error(name, bad):
    with pytest.raises(pricing.PricingError):
        getattr(pricing, name)(bad)


def test_a_time_limit_above_the_default_is_kept():
    ladder = pricing.price_ladder({"request": REQUEST | {"time_limit": 60}, "spots": [100]})
    assert ladder.diagnostics.warnings == []


@pytest.mark.slow
def test_mypy_takes_a_natural_script_and_finds_each_slip(tmp_path):
    (tmp_path / "script.py").write_text(
        SCRIPT.replace(
            "import pandas", "import pandas  # type: ignore[import-untyped, unused-ignore]"
        )
    )
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--strict",
        "--follow-imports=silent",
        "script.py",
        EXAMPLE,
    ]
    environment = os.environ | {"MYPYPATH": str(ROOT)}
    said = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True
    ).stdout
    found = {":".join(line.split(":")[:2]) for line in said.splitlines() if ": error:" in line}
    lines = enumerate(SCRIPT.splitlines(), 1)
    assert found == {f"script.py:{at}" for at, line in lines if line.endswith("# wrong")}, said


@pytest.mark.slow
def test_the_worked_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    made = runpy.run_path(str(EXAMPLE))
    result, ladder = made["result"], made["ladder"]
    assert made["fit"].rmse < 0.005
    assert result.diagnostics.converged
    assert ladder.diagnostics.converged
    assert ladder.prices[50] == pytest.approx(result.price, abs=0.1)
    assert (ladder.prices[51] - ladder.prices[49]) / 2 == pytest.approx(result.delta, rel=0.02)
    assert (tmp_path / "note_delta.png").read_bytes().startswith(b"\x89PNG")
