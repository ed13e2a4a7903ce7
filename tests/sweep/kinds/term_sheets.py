"""Term sheets under every model, with dates and conventions: `auto` against a second engine."""

import datetime

import numpy as np

import pricing
from pricing.pricer import engines_for
from pricing.valuation import catalogue
from tests.support.trades import pick
from tests.sweep.kinds import Check, kind

_TODAY = datetime.date(2027, 3, 30)


def _day(days):
    return (_TODAY + datetime.timedelta(int(days))).isoformat()


def _schedule(rng, days, continuous=True):
    start, end = sorted(rng.choice(np.arange(-20, days, 3), 2, replace=False))
    ends = {"start_date": _day(max(start, 0))}, {"end_date": _day(max(end, 5))}
    window = pick(rng, {}, {}, *ends, ends[0] | ends[1])
    listed = {"dates": list(map(_day, rng.choice(np.arange(days + 1), 5, replace=False)))}
    kinds = [{"count": 6} | window, {"frequency": "monthly"} | window, listed]
    return pick(rng, *kinds, *[{"continuous": True} | window] * 2 * continuous)


def _contract(rng, days):
    lower, upper = rng.uniform(70, 103), rng.uniform(104, 135)
    levels = pick(rng, {"lower_barrier": lower}, {"upper_barrier": upper})
    levels |= pick(rng, {}, {}, {"lower_barrier": lower, "upper_barrier": upper})
    option = {"option_type": pick(rng, "call", "put"), "strike": rng.uniform(85, 115)}
    watched = levels | {"monitoring": _schedule(rng, days)}
    note = {
        "type": "autocallable",
        "notional": 100,
        "initial_level": pick(rng, 100, 110, 150),
        "observations": _schedule(rng, days, False),
        "call_level": pick(rng, None, 0.95, 1.05),
        "coupon": 0.02,
        "coupon_level": pick(rng, None, 0.8),
        "memory": pick(rng, True, False),
        "knock_in_level": rng.uniform(0.6, 0.85),
        "knock_in_monitoring": pick(rng, None, *[_schedule(rng, days)] * 3),
    }
    binary = {"knock": pick(rng, "in", "out"), "rebate": pick(rng, 0, 2)}
    binary |= pick(rng, {}, {"pays": "asset"}, {"pays": "cash", "cash_amount": 20})
    asian = {"average": pick(rng, "arithmetic", "geometric"), "fixings": _schedule(rng, days)}
    return pick(
        rng,
        note,
        note,
        {"type": "touch", "pays_if": pick(rng, "hit", "not_hit"), "cash_amount": 20} | watched,
        {"type": "barrier"} | option | watched | binary,
        {"type": "asian"} | option | asian | pick(rng, {}, {"strike": None}),
    )


def term_sheet(seed):
    rng = np.random.default_rng([seed, 81])
    days = pick(rng, 45, 200, 500)
    curve = {"dates": [_day(60), _day(400)], "zero_rates": [0.05, 0.02]}
    market = {"spot": 100, "valuation_date": _day(0), "day_count": pick(rng, "act_365f", "30_360")}
    market |= pick(rng, {"rate": 0.04}, {"rate_curve": curve})
    dividend = {"date": _day(rng.integers(1, days))} | pick(rng, {"amount": 2}, {"fraction": 0.02})
    market |= pick(
        rng, {"dividend_yield": 0.03}, {"dividends": [dividend]}, {"underlying": "future"}
    )
    contract = _contract(rng, days) | {"expiry_date": _day(days)}
    if rng.random() < 0.3:
        contract["delivery_date"] = _day(days + 20)
        market |= pick(rng, {}, {"spot_date": _day(2)}) if "underlying" not in market else {}
    return {"market": market, "model": pick(rng, *catalogue.MODELS), "contract": contract}


@kind
def term_sheets_by_two_engines(seed):
    """The second is `pide` or a series on odd seeds, if one applies, and otherwise simulation."""
    request = term_sheet(seed)
    result = pricing.price(request | {"tolerance": 1e-2, "time_limit": 1})
    used = result.diagnostics.engine
    others = [name for name in engines_for(pricing.PriceRequest(**request)) if name != used]
    second = {"engine": others[0] if others and seed % 2 else "monte_carlo"}
    second |= {"settings": {"seed": seed}} if second["engine"] == "monte_carlo" else {}
    other = pricing.price(request | second | {"tolerance": 5e-2, "time_limit": 2})
    errors = result.diagnostics.error_estimate, other.diagnostics.error_estimate
    return [Check(f"{used}, {second['engine']}", result.price, errors[0], other.price, errors[1])]
