"""A DataFrame means what the same book does as a file."""

import io
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import pricing

BOOK = Path(__file__).parents[2] / "examples/book.csv"
CELLS = {"spot": 100, "rate": 0.05, "contract": "european", "option_type": "call", "maturity": 1}
ROW = CELLS | {"model": "black_scholes", "volatility": 0.2, "strike": 100}
VALUE = 10.450583572185565  # Black-Scholes' formula


def test_a_frame_is_priced_as_its_file_is(server):
    frame = pd.read_csv(BOOK, parse_dates=["valuation_date", "expiry_date"])
    reply = server.post("/v1/batch/csv", content=BOOK.read_bytes()).text
    theirs = pd.read_csv(io.StringIO(reply))
    ours = pricing.price_batch(frame)
    assert list(ours.columns) == list(theirs.columns)
    figures = ["result_price", "result_delta", "result_vega"]
    pd.testing.assert_frame_equal(ours[figures], theirs[figures])
    assert ours["result_price"].notna().all()


def test_the_index_and_own_columns_survive_bad_and_empty_rows():
    rows = [
        ROW | {"desk": "=A1", "booked": pd.NaT},
        {},
        ROW | {"strike": np.inf},
        ROW | {"desk": "a\nb"},
    ]
    frame = pd.DataFrame(rows, index=["x", "x", 3, None]).assign(result_note=1)
    before = frame.copy()
    priced = pricing.price_batch(frame)
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_frame_equal(priced[frame.columns], frame)
    np.testing.assert_allclose(priced["result_price"], [VALUE, np.nan, np.nan, VALUE])
    assert priced["result_error"].notna().tolist() == [False, False, True, False]
    assert priced["result_error"].iloc[2].startswith("column strike")
    pd.testing.assert_frame_equal(pricing.price_batch(priced), priced)
    assert pricing.price_batch(frame.iloc[:0])["result_price"].dtype == float


def test_a_decimal_comma_in_text_leaves_numbers_alone():
    frame = pd.DataFrame([ROW | {"spot": 100.125, "strike": 100.125, "volatility": "0,2"}])
    for decimal in (None, "comma"):
        priced = pricing.price_batch(frame, decimal=decimal)
        assert priced["result_price"][0] == pytest.approx(1.00125 * VALUE)


def test_cells_hold_lists_dicts_and_nullable_types():
    note = {"contract": "autocallable", "option_type": None, "strike": None, "notional": 100}
    note |= {"observations": [0.5, 1], "call_levels": [None, 1.0], "memory": True, "coupon": 0.03}
    frame = pd.DataFrame([ROW | note, ROW | {"dividends": {0.5: 2.0}}]).convert_dtypes()
    priced = pricing.price_batch(frame)
    assert priced["result_error"].isna().all(), priced["result_error"].tolist()
    # N(d2), for a call at maturity at the spot.
    assert priced["result_call_probabilities"][0] == pytest.approx([0, 0.559618], abs=1e-4)
    market = pricing.Market(spot=100, rate=0.05, dividends=[pricing.Dividend(time=0.5, amount=2)])
    call = pricing.EuropeanOption(option_type="call", strike=100, maturity=1)
    request = {"market": market, "model": pricing.BlackScholes(volatility=0.2), "contract": call}
    assert priced["result_price"][1] == pricing.price(request).price


def test_columns_set_and_solve():
    frame = pd.DataFrame({"Strike Price": [100], "Last": [VALUE]})
    flags = {"columns": {"Strike Price": "strike", "Last": "price"}, "set": CELLS}
    solved = pricing.price_batch(frame, solve="volatility", **flags)
    assert list(solved.columns[:3]) == ["Strike Price", "Last", "result_volatility"]
    assert solved["result_volatility"][0] == pytest.approx(0.2)
    fit = pricing.calibrate(frame, model_type="black_scholes", **flags)
    assert fit.model.volatility == pytest.approx(0.2)


def test_a_frame_with_none_of_our_columns_is_refused():
    with pytest.raises(pricing.PricingError, match="header"):
        pricing.price_batch(pd.DataFrame({"colour": [1], "size": [2]}))


def test_a_users_own_app_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "app", SimpleNamespace(__file__="desk/app.py"))
    with pytest.raises(ImportError, match=r"desk/app\.py hides"):
        pricing.price_batch(pd.DataFrame([ROW]))
