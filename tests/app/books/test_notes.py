"""Autocallables in books and at the terminal."""

import csv

import pytest

import pricing
from app.cli.display import show
from tests.support.notes import note

BOOK = """\
contract,spot,rate,dividend_yield,model,volatility,maturity,Notional,observations,call_levels,coupon,knock_in_level,strike,option_type
autocallable,100,4%,2%,black_scholes,25%,1,100,4,none|100%|-|90%,2%,70%,,
european,100,4%,2%,black_scholes,25%,1,5m USD,,,,,100,call
"""
TERMS = {"call_level": None, "call_levels": [None, 1, None, 0.9], "coupon_level": None}


def test_a_note_beside_an_option_with_a_notional_of_its_own(server):
    first, second = csv.DictReader(server.post("/v1/batch/csv", content=BOOK).text.splitlines())
    result = pricing.price(note(**TERMS))
    calls = list(map(float, first["result_call_probabilities"].split("|")))
    assert float(first["result_price"]) == pytest.approx(result.price)
    assert calls == pytest.approx(result.outlook.call_probabilities)
    assert (second["result_error"], second["result_loss_probability"]) == ("", "")


def test_the_terminal_shows_the_outlook(capsys):
    result = pricing.price(note())
    show([{"id": "note", "result": result.model_dump()}])
    assert f"{result.outlook.loss_probability:.2%}" in capsys.readouterr().out
