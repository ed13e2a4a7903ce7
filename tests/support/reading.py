"""A request on one asset, read as docs/contracts.md words it. It shares no code with the library.

A fault in dates, curves or conventions comes before any engine, so it would fool every engine alike.
"""

import calendar
import datetime
import functools
import math
from typing import NamedTuple

import numpy as np
from dateutil.easter import easter

_DAY = datetime.timedelta(1)


class Moment(NamedTuple):
    time: float
    order: int = 0  # on the bond basis two days can share a time


@functools.cache
def _holidays(name):
    if name == "TARGET":
        fixed = (1, 1), (5, 1), (12, 25), (12, 26)
        years = range(2020, 2070)
        return {datetime.date(year, *day) for year in years for day in fixed} | {
            easter(year) + days * _DAY for year in years for days in (-2, 1)
        }
    if name is None:
        return set()
    import exchange_calendars

    exchange = exchange_calendars.get_calendar(name, start="2020-01-02", end="2069-12-30")
    return set(exchange.regular_holidays.holidays("2020", "2070").date)


def _modified_following(day, is_open):
    for step in (_DAY, -_DAY):
        moved = day
        while not is_open(moved):
            moved += step
        if moved.month == day.month:
            return moved
    raise ValueError(day)


def _months_before(day, months):
    year, month = divmod(12 * day.year + day.month - 1 - months, 12)
    return datetime.date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def _regular_days(schedule, start, end):
    """The days after the start that a frequency gives."""
    closed = _holidays(schedule.get("calendar"))

    def is_open(day):
        return day.weekday() < 5 and day not in closed

    span = (end - start).days
    if schedule["frequency"] == "daily":
        days = [day for back in range(span + 1) if is_open(day := end - back * _DAY)]
    else:
        months = {"monthly": 1, "quarterly": 3}.get(schedule["frequency"])
        backs = range(1, span // (28 * months if months else 7) + 3)
        plain = [_months_before(end, n * months) if months else end - 7 * n * _DAY for n in backs]
        days = [_modified_following(day, is_open) for day in plain]
    return sorted(day for day in {*days, end} if start < day <= end)


def _share_of_day(text):
    hours, minutes = map(int, (text or "00:00").split(":"))
    return (hours + minutes / 60) / 24


class Reading:
    """A request in years from the valuation date, with the inputs of its Greeks moved by these amounts."""

    def __init__(self, request, volatility=0.0, rate=0.0, income=0.0, age=0.0):
        self.market = market = request["market"]
        self.contract = contract = request["contract"]
        self.model = request["model"]
        self.spot = market["spot"]
        self.volatility_shift = volatility
        self.today = datetime.date.fromisoformat(market.get("valuation_date", "2000-01-01"))
        self.now = Moment(age, self._on(self.today).order)
        self.expiry = self._point(contract, "maturity", "expiry_date")
        self.delivery = (self._point(contract, None, "delivery_date") or self.expiry).time
        self._interest = self._accrual(market, "rate", "zero_rates", rate, 1)
        self._income = self._accrual(market, "dividend_yield", "zero_rates", income, 1)
        self._variance = self._accrual(self.model, "volatility", "volatilities", volatility, 2)

    def _on(self, day, hour=None):
        """The moment of a day's events, which is at the expiry's time of day unless one is given."""
        day = datetime.date.fromisoformat(day) if isinstance(day, str) else day
        today, basis = self.today, self.market.get("day_count", "act_365f")
        if basis == "30_360":
            first = min(today.day, 30)
            last = min(day.day, 30) if first == 30 else day.day
            months = 12 * (day.year - today.year) + day.month - today.month
            return Moment((30 * months + last - first) / 360, day.toordinal())
        hours = _share_of_day(hour or self.contract.get("expiry_time"))
        hours -= _share_of_day(self.market.get("valuation_time"))
        return Moment(((day - today).days + hours) / (360 if basis == "act_360" else 365))

    def _point(self, part, in_years, as_date, hour=None):
        if as_date in part:
            return self._on(part[as_date], hour)
        return Moment(part[in_years]) if in_years in part else None

    def _accrual(self, part, name, column, shift, power):
        """A curve's pillars, and what it has accrued by each. The last is far beyond any trade."""
        curve = part.get(f"{name}_curve") or {"times": [1], column: [part.get(name, 0)]}
        times = np.array([0, *(curve.get("times") or [self._on(d).time for d in curve["dates"]])])
        totals = times * (np.array([0, *curve[column]]) + shift) ** power
        last = (totals[-1] - totals[-2]) / (times[-1] - times[-2])
        return np.append(times, times[-1] + 128), np.append(totals, totals[-1] + 128 * last)

    def settles(self, time):
        if "spot_date" not in self.market:
            return time + (self.delivery - self.expiry.time)
        now = self.now.time
        first = now + self._on(self.market["spot_date"]).time
        return first + (self.delivery - first) * (time - now) / (self.expiry.time - now)

    def discount(self, time):
        """Today's value of one unit that falls due at this time."""
        now, then = np.interp([self.now.time, self.settles(time)], *self._interest)
        return math.exp(now - then)

    def growth(self, start, end):
        """The log of the forward's growth, but for the listed dividends."""
        if self.market.get("underlying") == "future":
            return 0.0
        times = [self.settles(t) if "spot_date" in self.market else t for t in (start, end)]
        first, last = np.interp(times, *self._interest) - np.interp(times, *self._income)
        return float(last - first)

    def variance(self, start, end):
        """That of the model's `volatility` or its curve."""
        first, last = np.interp([start, end], *self._variance)
        return float(last - first)

    def dividends(self):
        """The moment, fraction and amount of each dividend that counts."""
        paid = self.market.get("dividends", ())
        moments = [self._point(each, "time", "date", "00:00") for each in paid]
        return [
            (moment, each.get("fraction", 0), each.get("amount", 0))
            for moment, each in zip(moments, paid, strict=True)
            if self.now < moment <= self.expiry
        ]

    def window(self, schedule):
        start = self._point(schedule, "start", "start_date")
        return start.time if start else 0.0, (
            self._point(schedule, "end", "end_date") or self.expiry
        ).time

    def moments(self, schedule):
        """A schedule's moments as they are written, the past ones too."""
        if "times" in schedule:
            return [Moment(time) for time in schedule["times"]]
        if "dates" in schedule:
            return [self._on(day) for day in schedule["dates"]]
        if "count" in schedule:
            start, end = self.window(schedule)
            return list(map(Moment, np.linspace(start, end, schedule["count"] + 1)[1:].tolist()))
        start = self.today - _DAY * (self._on(self.today).time > 0)
        if "start_date" in schedule:
            start = max(start, datetime.date.fromisoformat(schedule["start_date"]))
        end = datetime.date.fromisoformat(schedule.get("end_date") or self.contract["expiry_date"])
        return [self._on(day) for day in _regular_days(schedule, start, end)]

    def has_ties(self):
        """Whether two days with events share a time."""
        moments = {self.now, self.expiry, *(moment for moment, *_ in self.dividends())}
        for name in ("monitoring", "exercise"):
            if "continuous" not in self.contract.get(name, {"continuous": True}):
                moments |= set(self.moments(self.contract[name]))
        return len({moment.time for moment in moments}) < len(moments)

    def _plain_market(self):
        maturity = self.expiry.time
        pillars = np.append(self._interest[0], self._income[0])
        paid = np.interp(pillars, [self.settles(0), self.settles(maturity)], [0, maturity])
        knots = np.unique(np.round(np.append(pillars, paid) / maturity, 13)) * maturity
        times = [
            *knots[(knots > 1e-6 * maturity) & (knots < (1 - 1e-6) * maturity)].tolist(),
            maturity,
        ]
        rates = np.log([self.discount(0) / self.discount(t) for t in times]) / times
        yields = rates - np.array([self.growth(0, t) for t in times]) / times
        market = {"spot": self.spot}
        for name, zeros in (("rate", rates), ("dividend_yield", yields)):
            if np.abs((zeros - zeros[-1]) * times).max() < 2e-15:
                market[name] = float(zeros[-1]) if abs(zeros[-1]) * maturity > 2e-15 else 0.0
            else:
                market[f"{name}_curve"] = {"times": times, "zero_rates": zeros.tolist()}
        for moment, fraction, amount in self.dividends():
            size = {"fraction": fraction} if fraction else {"amount": amount}
            market.setdefault("dividends", []).append({"time": moment.time} | size)
        return market

    def in_years(self):
        """The same trade with no dates or conventions, and the factor on its price. It must have no ties."""
        contract = {"maturity": self.expiry.time}
        contract |= {k: v for k, v in self.contract.items() if not k.endswith(("_date", "_time"))}
        for name in {"monitoring", "exercise"} & set(contract):
            if "continuous" in contract[name]:
                start, end = self.window(contract[name])
                contract[name] = {"continuous": True} | ({"start": start} if start > 0 else {})
                contract[name] |= {"end": end} if end < self.expiry.time else {}
                continue
            times = np.array([moment.time for moment in self.moments(contract[name])])
            contract[name] = {"times": times[times >= 0].tolist()}
            for levels in {"lower_barriers", "upper_barriers"} & set(contract):
                if name == "monitoring":
                    contract[levels] = np.array(contract[levels])[times >= 0].tolist()
        model = self.model
        if curve := model.get("volatility_curve"):
            pillars = {
                "times": self._variance[0][1:-1].tolist(),
                "volatilities": curve["volatilities"],
            }
            model = model | {"volatility_curve": pillars}
        return {
            "market": self._plain_market(),
            "model": model,
            "contract": contract,
        }, self.discount(0)
