"""What is compiled and when, tried in new processes."""

import json
import os
import subprocess
import sys

import pytest

from benchmarks.startup import FIRST_PRICE
from pricing.warmup import warm

EVERYTHING = """
import contextlib, copy
from pricing import PriceRequest, PricingError, calibrate, price, price_basket
from pricing.implied import ImpliedVolatilityRequest, implied_volatility
from pricing.core.budget import Limits
from pricing.numerics import compiling
from pricing.valuation.catalogue import MARKET, support
from pricing.warmup import warm
from numba.core import event

warm()
from pricing.numerics.jit import _Cache
late = set()
load = _Cache.load_overload
def recorded(cache, *arguments):
    late.add(cache._py_func.__qualname__)
    return load(cache, *arguments)
_Cache.load_overload = recorded

CASH = MARKET | {"dividends": [{"time": 0.1, "amount": 1}]}
priced = 0
for row in support():
    markets = (MARKET, CASH) if row.model in ("black_scholes", "merton") else (MARKET,)
    for engine in row.engines:
        for market in markets:
            asked = {"market": market, "engine": engine, "time_limit": 0.02, "tolerance": 1e-2}
            with contextlib.suppress(PricingError):  # each that is too dear has begun its work
                price(row.example | asked)
                priced += 1
for kind in ("european", "american"):
    contract = {"type": kind, "option_type": "put", "strike": 100, "maturity": 1}
    request = ImpliedVolatilityRequest(market=MARKET, contract=contract, price=7)
    implied_volatility(request, Limits())
quotes = [
    {"contract": {"type": "european", "option_type": "call", "strike": strike, "maturity": time},
     "volatility": 0.2 + (strike - 105) ** 2 / 2e4}
    for time in (0.5, 1) for strike in (80, 90, 100, 110, 120)
]
for model in ("black_scholes", "merton", "heston", "local_volatility"):
    calibrate({"market": MARKET, "model_type": model, "quotes": quotes, "time_limit": 0.5})
print(priced, *sorted(late))
"""


def run(*arguments, stdin="", **variables):
    options = {"input": stdin, "env": os.environ | variables, "capture_output": True, "text": True}
    finished = subprocess.run([sys.executable, *arguments], **options)
    assert finished.returncode == 0, finished.stderr
    return finished


@pytest.mark.slow
def test_no_request_needs_a_kernel_that_warming_left_out():
    warm()
    priced, *late = run("-c", EVERYTHING).stdout.split()
    assert late == []
    assert int(priced) > 200


@pytest.mark.slow
def test_a_first_price_compiles_little_says_so_and_is_off_the_clock(tmp_path):
    request = json.dumps(json.loads(FIRST_PRICE) | {"time_limit": 2})
    first, second = (
        run("-m", "app", "price", "-", stdin=request, NUMBA_CACHE_DIR=str(tmp_path)) for _ in "12"
    )
    [notice] = first.stderr.splitlines()
    assert notice.startswith("Compiling")
    assert second.stderr == ""
    result = json.loads(first.stdout)
    assert result["diagnostics"]["converged"]
    assert result["price"] == json.loads(second.stdout)["price"]
    compiled = {file.name.partition(".")[0] for file in tmp_path.rglob("*.nbc")}
    assert compiled == {"tail_bounds", "domain", "mesh", "walk"}
