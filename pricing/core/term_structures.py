"""What an engine sees of curves and dividends, from today to maturity."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from pricing.numerics.arrays import Floats


class Term(Enum):
    """What an engine may be unable to honour."""

    CURVES = "curves or proportional dividends"
    CASH = "cash dividends"


class ForwardCurve(NamedTuple):
    """A rate that is constant between knots."""

    knots: Floats  # today, and each time at which the rate changes
    rates: Floats  # from each knot on

    @classmethod
    def flat(cls, rate: float) -> "ForwardCurve":
        return cls(np.zeros(1), np.array([rate], np.float64))

    @classmethod
    def through(cls, times: Floats, totals: Floats, maturity: float) -> "ForwardCurve":
        """The rates that add up to these totals by these times, as far as they bear on the life."""
        knots = np.append(0.0, times[:-1])
        rates = np.diff(totals, prepend=0.0) / (times - knots)
        changes = np.abs(np.diff(rates)) > 1e-13 * np.abs(rates[1:])  # and not by rounding alone
        kept = np.append(True, changes & (knots[1:] < maturity))
        return cls(knots[kept], rates[kept])

    def at(self, times: Floats) -> Floats:
        """The rates just after these times."""
        return self.rates[self.knots.searchsorted(times, "right") - 1]

    def total(self, times: Floats) -> Floats:
        """What has accrued by these times."""
        last = self.knots.searchsorted(times, "right") - 1
        before = np.append(0.0, (np.diff(self.knots) * self.rates[:-1]).cumsum())
        totals: Floats = before[last] + (times - self.knots[last]) * self.rates[last]
        return totals

    def mean(self, maturity: float) -> float:
        """The average rate."""
        if self.knots.size == 1 or not maturity:
            return float(self.rates[0])
        return float(self.total(np.array([maturity]))[0]) / maturity

    def over(self, times: Floats, lengths: Floats) -> Floats:
        """What accrues between these times. Equal lengths at one rate get equal numbers."""
        first = self.knots.searchsorted(times[:-1], "right")
        within = first == self.knots.searchsorted(times[1:])
        return np.where(within, self.rates[first - 1] * lengths, np.diff(self.total(times)))

    def shifted(self, by: float) -> "ForwardCurve":
        return self._replace(rates=self.rates + by)

    def aged(self, years: float) -> "ForwardCurve":
        """The same forward rates on the same dates, seen a little later."""
        return self._replace(knots=np.append(0.0, self.knots[1:] - years))


class TermStructures(NamedTuple):
    """A market that is not flat."""

    rate: ForwardCurve
    income: ForwardCurve
    variance: ForwardCurve
    # On each ex-date, in order, the spot S becomes max(S·exp(-fall) - cash, 0).
    ex_dates: Floats
    falls: Floats
    cash: Floats

    @classmethod
    def flat(cls, rate: float, income: float, variance: float = 0.0) -> "TermStructures":
        curves = ForwardCurve.flat(rate), ForwardCurve.flat(income), ForwardCurve.flat(variance)
        return cls(*curves, np.empty(0), np.empty(0), np.empty(0))

    @property
    def dates(self) -> Floats:
        """Today, and every time at which something changes."""
        knots = self.rate.knots, self.income.knots, self.variance.knots
        return np.unique(np.concatenate((*knots, self.ex_dates)))

    def fallen(self, times: Floats) -> Floats:
        """The proportional dividends up to these times, as a log."""
        return np.append(0.0, self.falls.cumsum())[self.ex_dates.searchsorted(times, "right")]

    def means(self, maturity: float) -> tuple[float, float, float]:
        """The rate, yield and variance that give the same European, cash dividends aside."""
        income = self.income.mean(maturity) + float(self.falls.sum()) / maturity
        return self.rate.mean(maturity), income, self.variance.mean(maturity)

    def aged(self, years: float) -> "TermStructures":
        curves = self.rate.aged(years), self.income.aged(years), self.variance.aged(years)
        return TermStructures(*curves, self.ex_dates - years, self.falls, self.cash)
