"""Cells whose meaning depends on the rest of their row, and columns of the user's own."""

import csv
import io
import json

import pytest

from app.books import Book, Options
from app.jobs.batch import price_chunk
from pricing.core.budget import Limits

PUT = {
    "spot": "5120",
    "rate": "3.8%",
    "model": "black_scholes",
    "volatility": "18%",
    "contract": "european",
    "option_type": "put",
    "strike": "5000",
    "maturity": "1",
}
DATED = {"maturity": "", "valuation_date": "2027-03-04", "expiry_date": "2027-03-05"}


def book(cells):
    text = io.StringIO()
    csv.writer(text).writerows([(PUT | cells).keys(), (PUT | cells).values()])
    return Book(text.getvalue().encode(), Options())


def request(cells):
    [entry] = book(cells).entries()
    return json.loads(entry.text)


def row(cells):
    read = book(cells)
    priced = read.written([price_chunk([entry], Limits(), 60)[0] for entry in read.entries()])
    [result] = csv.DictReader(io.StringIO(priced.decode()))
    return result


@pytest.mark.parametrize(
    ("cells", "name", "level"),
    [
        ({"lower_barrier": "65%", "reference_spot": "5120"}, "lower_barrier", 3328),
        ({"strike": "110%", "Reference Spot": "4,900.00"}, "strike", 5390),
        ({"Upper Barrier (%)": "120", "reference_spot": "5000"}, "upper_barrier", 6000),
        ({"lower_barriers": "60%|3100", "reference_spot": "5000"}, "lower_barriers", [3000, 3100]),
        ({"lower_barriers %": "60|62", "reference_spot": "5000"}, "lower_barriers", [3000, 3100]),
        ({"running_extremum": "104%", "reference_spot": "5000"}, "running_extremum", 5200),
        ({"rebate": "2%", "reference_spot": "5000"}, "rebate", 100),
        ({"rebate": "0%"}, "rebate", 0),
        ({"reference_spot": "4000"}, "strike", 5000),
        ({"spot": "97%", "strike": "95%"}, "strike", 0.95),
        ({"spot": "1", "strike": "95%", "reference_spot": "5000"}, "strike", 0.95),
    ],
)
def test_percent_levels(cells, name, level):
    assert request(cells)["contract"][name] == level


@pytest.mark.parametrize(
    ("cells", "start"),
    [
        ({"strike": "100%"}, "strike: '100%' is a percentage; give reference_spot"),
        ({"Lower Barrier %": "65"}, "Lower Barrier %: '65%' is a percentage"),
        ({"strike": "100%", "reference_spot": "100%"}, "reference_spot: should be a price"),
        ({"strike": "100%", "reference_spot": "0"}, "reference_spot: should be a price"),
        ({"strike": "100%", "reference_spot": "tbc"}, "reference_spot: 'tbc' is not a number"),
        (DATED | {"valuation_date": "2027-03-04 09:30"}, "expiry_time: is required"),
        (DATED | {"expiry_date": "2027-03-05 16:00"}, "valuation_time: is required"),
        (DATED | {"expiry_date": "2027-03-05 25:00"}, "expiry_date: '25:00' is not a time"),
        (DATED | {"expiry_time": "close"}, "expiry_time: 'close' is not a time"),
        (DATED | {"expiry_date": "2027-03-05 15:00", "expiry_time": "16:00"}, "expiry_time: diff"),
        (
            DATED | {"valuation_date": "2027-03-04T09:30Z", "expiry_time": "16:00"},
            "valuation_date: give a time zone",
        ),
    ],
)
def test_what_does_not_fit_is_the_rows_error(cells, start):
    assert row(cells)["result_error"].startswith(f"row 2, column {start}")


@pytest.mark.parametrize(
    "cells",
    [
        {"valuation_date": "2027-03-04 09:30", "expiry_date": "2027-03-05T16:00:00.000"},
        {"valuation_date": "Mar 4, 2027 9:30 AM", "expiry_date": "5 March 2027, 4:00\u202fp.m."},
        {"valuation_date": "46450.395833333", "expiry_date": "46451.666666667"},
        {"valuation_date": "2027-03-03T23:30-10:00", "expiry_date": "2027-03-05 16:00 UTC"},
        {"valuation_time": "9:30", "Expiry Time": "4 PM"},
        {"valuation_time": "0.395833", "expiry_date": "2027-03-05 00:00", "expiry_time": "16:00"},
    ],
)
def test_times_of_day(cells):
    read = request(DATED | cells)
    market = read["market"]
    contract = read["contract"]
    assert (market["valuation_date"], market["valuation_time"]) == ("2027-03-04", "09:30:00")
    assert (contract["expiry_date"], contract["expiry_time"]) == ("2027-03-05", "16:00:00")


def test_midnight_alone_is_a_bare_date():
    midnights = {"valuation_date": "2027-03-04 00:00:00", "expiry_date": "2027-03-05 12:00 AM"}
    assert request(DATED | midnights) == request(DATED)
    timed = request(DATED | midnights | {"expiry_date": "2027-03-05 12:00 PM"})
    assert timed["market"]["valuation_time"] == "00:00:00"
    assert timed["contract"]["expiry_time"] == "12:00:00"


@pytest.mark.parametrize(
    "heading",
    ["foreign_rate", "Div", "q", "Borrow", "Repo Rate", "rf", "DivYld", "IV (%)", "q (%)", "Fwd"],
)
def test_a_column_like_a_market_input_is_named(heading):
    result = row({heading: "0.02"})
    assert result["result_warnings"] == f"unused_column:{heading}"
    assert result["result_price"] == row({})["result_price"]
    assert row({heading: ""})["result_warnings"] == ""


@pytest.mark.parametrize(
    ("cells", "warnings"),
    [
        ({"volatility": "8.5", "Div": "1"}, "unusual_input|unused_column:Div"),
        (DATED | {"expiry_date": "2027-03-04"}, "expires_today"),
        (DATED | {"dividends": "2027-03-05 14:00=1%"}, "unused_time:dividends"),
        ({"spot": "1", "strike": "95%", "reference_spot": "5"}, "unused_column:reference_spot"),
    ],
)
def test_warnings(cells, warnings):
    assert row(cells)["result_warnings"] == warnings


def test_the_users_own_columns_are_left_alone():
    own = "Delta|Gamma|Vega|Theta|Rho|Beta|Alpha|$ Delta|Delta (USD)|Theta1|Vanna|Volga|Volume|Qty"
    own += "|Open Interest|Reference|Expiry Type|Division|Trader|Premium"
    result = row(dict.fromkeys(own.split("|"), "n/a") | DATED)
    assert (result["result_error"], result["result_warnings"]) == ("", "")
    assert (result["result_price"], result["Delta"]) == (row(DATED)["result_price"], "n/a")


def test_a_greeks_name_is_a_parameter_of_the_models_that_have_it():
    gamma = {"model": "Variance Gamma", "volatility": "", "sigma": "0.2", "nu": "0.3"}
    assert request(gamma | {"Theta": "-0.1", "Rho": "49"})["model"] == {
        "type": "variance_gamma",
        "sigma": 0.2,
        "nu": 0.3,
        "theta": -0.1,
    }
    assert request(gamma | {"Theta": "-6.7", "theta": "-0.1"})["model"]["theta"] == -0.1
    assert "is there twice" in row(gamma | {"Theta": "-6.7", "THETA": "-0.1"})["result_error"]


BERMUDAN = {"contract": "bermudan", "exercise": "4"}


@pytest.mark.parametrize(
    ("cells", "window"),
    [
        ({"exercise_start": "0.25", "Exercise End": "1"}, {"start": 0.25, "end": 1}),
        ({"exercise_start": "4 Mar 2027", "exercise_end": ""}, {"start_date": "2027-03-04"}),
        ({"exercise_end_date": "2027-03-05"}, {"end_date": "2027-03-05"}),
        ({"start_date": "2027-03-04", "Exercise Style": "B"}, {}),
    ],
)
def test_a_schedules_window_has_columns_of_its_own(cells, window):
    assert request(BERMUDAN | cells)["contract"]["exercise"] == {"count": 4} | window


def test_a_window_is_used_or_refused():
    windowed = row(BERMUDAN | {"exercise": "2", "exercise_start": "0.25", "exercise_end": "0.75"})
    listed = row(BERMUDAN | {"exercise": "0.5|0.75"})
    assert float(windowed["result_price"]) == float(listed["result_price"])
    assert "no meaning without monitoring" in row({"monitoring_end": "0.5"})["result_error"]
    twice = {"exercise_end": "2027-03-05", "exercise_end_date": "2027-03-06"}
    assert "second end_date" in row(BERMUDAN | twice)["result_error"]


def test_conventions_and_their_greeks_have_columns():
    dates = {"spot_date": "2027-03-08", "delivery_date": "2027-03-09"}
    cells = DATED | dates | {"Underlying": "Futures", "greeks": "vanna|Yield_Rho"}
    sent = request(cells)
    assert (sent["market"]["underlying"], sent["market"]["spot_date"]) == ("future", "2027-03-08")
    assert sent["contract"]["delivery_date"] == "2027-03-09"
    result = row(cells)
    assert float(result["result_vanna"]) < 0 == float(result["result_yield_rho"])
    assert "result_volga" not in result


@pytest.mark.parametrize("heading", ["Underlying", "Underlying ID", "Spot Rate", "Delivery"])
def test_a_ticker_under_such_a_heading_is_the_users_own(heading):
    assert request({heading: "FUTU"}) == request({})


def test_a_misspelt_future_is_not_priced_as_a_spot():
    assert "should be 'spot' or 'future'" in row({"underlying": "futrue"})["result_error"]
