"""Seeded term sheets on one asset, with curves, dividends, dates and conventions.

Even seeds are ordinary markets. Odd ones are the edges, and the places where a method changes.
"""

import datetime
import math

import numpy as np

from tests.support import trades
from tests.support.markets import with_terms
from tests.support.trades import changed, log_uniform, pick
from tests.sweep.draws import edge_model

SCHEDULES = "monitoring", "exercise"
LEVELS = "lower_barrier", "upper_barrier"


def still_variance(rng):
    """Heston's or Bates's model with a variance that moves, but for certain."""
    model = trades.gaussian_model(rng)
    variance = min(max(model.pop("volatility"), 0.1), 0.6) ** 2
    model |= {"type": "bates" if "jump_mean" in model else "heston", "xi": 0, "rho": -0.5}
    return model | {
        "v0": variance,
        "theta": variance * rng.uniform(0.5, 2),
        "kappa": rng.uniform(0.5, 4),
    }


def _varied_barrier(rng, request):
    """A plain barrier option may become a binary, a touch or one that was hit already."""
    contract, spot = request["contract"], request["market"]["spot"]
    if contract["type"] != "barrier":
        return request
    if rng.random() < 0.03:
        request = changed(request, "contract", already_hit=True)
    form = pick(rng, "vanilla", "vanilla", "vanilla", "cash", "asset", "touch")
    if form == "vanilla" or "exercise" in contract:
        return request
    if form != "touch":
        return changed(request, "contract", pays=form, cash_amount=spot if form == "cash" else None)
    unused = dict.fromkeys(("option_type", "strike", "knock", "rebate", "rebate_paid"))
    terms = pick(
        rng, {"pays_if": "not_hit"}, {"pays_if": "hit"}, {"pays_if": "hit", "paid": "at_maturity"}
    )
    return changed(request, "contract", type="touch", cash_amount=spot, **unused | terms)


def _windowed(rng, request):
    contract = request["contract"]
    for name in SCHEDULES:
        if {"count", "continuous"} & set(contract.get(name, ())) and rng.random() < 0.2:
            start = {"start": rng.uniform(0.05, 0.45) * contract["maturity"]}
            end = {"end": rng.uniform(0.55, 0.95) * contract["maturity"]}
            request = changed(
                request, "contract", **{name: contract[name] | pick(rng, start, end, start | end)}
            )
    return request


def _at_a_change(rng, request):
    """A rate near zero or the yield, a spot beside a level, or a date beside another, or today."""
    market, contract = request["market"], request["contract"]
    tiny = pick(rng, -1, 1) * log_uniform(rng, 1e-9, 1e-3)
    if rng.random() < 0.4:
        near = pick(
            rng, {"rate": tiny}, {"dividend_yield": tiny}, {"rate": market["dividend_yield"] + tiny}
        )
        request = changed(request, "market", **near)
    for name, side in zip(LEVELS, (1, -1), strict=True):
        if name in contract and rng.random() < 0.3:
            side *= 1 if "continuous" in contract["monitoring"] else pick(rng, 1, 1, -1, 0)
            return changed(
                request, "market", spot=contract[name] * (1 + side * log_uniform(rng, 1e-7, 1e-2))
            )
    for name in SCHEDULES:
        times = contract.get(name, {}).get("times", [])
        if len(times) > 1 and rng.random() < 0.4:
            near = pick(rng, times[0] * (1 - log_uniform(rng, 1e-6, 1e-2)), 1e-4 * times[0], 0.0)
            request = changed(
                request, "contract", **{name: {"times": [times[0], near, *times[2:]]}}
            )
    return request


class _Calendar:
    """Turns the times of a request into days from a random valuation date."""

    def __init__(self, rng, maturity):
        self.rng = rng
        self.today = datetime.date(2026, 12, 1) + datetime.timedelta(int(rng.integers(800)))
        if rng.random() < 0.2:  # the end of a month
            self.today = self.today.replace(day=1) - datetime.timedelta(int(rng.integers(1, 4)))
        self.day_count = pick(rng, "act_365f", "act_360", "30_360")
        self.days = round(365 * maturity)

    def day(self, days):
        return (self.today + datetime.timedelta(int(days))).isoformat()

    def date(self, time):
        return self.day(min(round(365 * time), self.days))

    def curve(self, curve):
        if np.diff(curve["times"], prepend=0).min() < 0.1:
            return curve
        rest = {name: column for name, column in curve.items() if name != "times"}
        return rest | {"dates": [self.day(round(365 * time)) for time in curve["times"]]}

    def schedule(self, contract, name):
        """The fields of the contract that change with this schedule."""
        rng, schedule = self.rng, contract[name]
        lists = [f"{each}s" for each in LEVELS if f"{each}s" in contract and name == "monitoring"]
        if "times" in schedule or lists:
            count = schedule.get("count", 0)
            times = schedule.get("times") or np.arange(1, count + 1) / count * contract["maturity"]
            dates = [self.date(time) for time in times]
            if len(dates) > 2 and rng.random() < 0.2:
                dates[0] = self.day(-int(rng.integers(1, 90)))
            dates, kept = np.unique(dates, return_index=True)
            levels = {each: np.array(contract[each])[kept].tolist() for each in lists}
            return {name: {"dates": dates.tolist()}} | levels
        window = {
            f"{end}_date": self.date(schedule[end]) for end in ("start", "end") if end in schedule
        }
        if "continuous" in schedule:
            return {name: {"continuous": True} | window}
        if self.day_count != "30_360" and rng.random() < 0.3:
            return {name: {"count": schedule["count"]} | window}
        steps = {"daily": 1.4, "weekly": 7, "monthly": 30, "quarterly": 91}
        most = pick(rng, 15, 15, 15, 30, 30, 70, 260) if name == "monitoring" else 20
        frequency = next(
            (each for each, step in steps.items() if self.days < most * step), "quarterly"
        )
        return {
            name: {"frequency": frequency}
            | window
            | pick(rng, {}, {"calendar": "TARGET"}, {"calendar": "XNYS"})
        }


def _dated(rng, request):
    """The request in dates, perhaps with times of day, a delivery date and a spot date."""
    market, contract = dict(request["market"]), dict(request["contract"])
    calendar = _Calendar(rng, contract["maturity"])
    market |= {"valuation_date": calendar.day(0), "day_count": calendar.day_count}
    for name in {"rate_curve", "dividend_yield_curve"} & set(market):
        market[name] = calendar.curve(market[name])
    if "dividends" in market:
        market["dividends"] = [
            {name: size for name, size in each.items() if name != "time"}
            | {"date": calendar.date(each["time"])}
            for each in market["dividends"]
        ]
    for name in SCHEDULES:
        contract |= calendar.schedule(contract, name) if name in contract else {}
    del contract["maturity"]
    contract["expiry_date"] = calendar.day(calendar.days)
    if calendar.day_count != "30_360" and rng.random() < 0.2:
        market["valuation_time"] = pick(rng, "09:30", "15:59", "16:00", "17:15")
        contract["expiry_time"] = "16:00"
    if rng.random() < 0.3:
        contract["delivery_date"] = calendar.day(calendar.days + pick(rng, 0, 2, 2, 4, 30))
        market |= pick(rng, {}, {"spot_date": calendar.day(pick(rng, 1, 2, 4))})
    model = request["model"]
    if "volatility_curve" in model:
        model = model | {"volatility_curve": calendar.curve(model["volatility_curve"])}
    return {"market": market, "model": model, "contract": contract}


def term_sheet(seed, is_continuous=False):
    """A request with no engine, tolerance or Greeks yet."""
    rng = np.random.default_rng([seed, 190, is_continuous])
    draw = trades.random_trade
    model = trades.levy_model if rng.random() < 0.25 else trades.gaussian_model
    if seed % 2 and rng.random() < 0.6:
        draw, model = trades.edge_trade, edge_model
    elif not is_continuous and rng.random() < 0.04:
        model = still_variance
    request = (
        trades.continuous_trade(seed, None, model, draw)
        if is_continuous
        else draw(seed, None, model)
    )
    del request["tolerance"]
    request = _varied_barrier(rng, _windowed(rng, request))
    if seed % 2:
        request = _at_a_change(rng, request)
    if rng.random() < 0.4:
        request = with_terms(request, seed)
    elif rng.random() < 0.1:
        request = changed(request, "market", underlying="future", dividend_yield=None)
    maturity = request["contract"]["maturity"]
    return _dated(rng, request) if 0.05 < maturity < 12 and rng.random() < 0.5 else request


def tolerance_from(rng, tightest):
    """A tolerance on a spot of 100, over that spot."""
    return math.exp(rng.uniform(math.log(tightest), math.log(max(1e-3, 10 * tightest)))) / 100
