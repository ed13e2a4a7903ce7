"""What an engine sees of curves and dividends, from today to maturity."""

import itertools
import math
import operator
from bisect import bisect_left
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from pricing.core.contract import distinct
from pricing.numerics.arrays import Floats


class Term(Enum):
    """What an engine may be unable to honour."""

    __hash__ = object.__hash__  # Enum's own is written in Python, and slow

    CURVES = "curves or proportional dividends"
    CASH = "cash dividends"


class ForwardCurve(NamedTuple):
    """A rate that is constant between knots. They are few, so lists are often quicker than arrays."""

    knots: Floats  # today, and each time at which the rate changes
    rates: Floats  # from each knot on

    @classmethod
    def flat(cls, rate: float) -> "ForwardCurve":
        return cls(np.zeros(1), np.array([rate], np.float64))

    @classmethod
    def through(
        cls, times: Sequence[float] | Floats, totals: Sequence[float] | Floats, maturity: float
    ) -> "ForwardCurve":
        """The rates that add up to these totals by these times, as far as they bear on the life."""
        knots = [0.0]
        rates = [totals[0] / times[0]]
        for i in range(1, len(times)):
            is_level = math.isclose(totals[i], totals[i - 1], rel_tol=1e-15)  # but for rounding
            rate = 0.0 if is_level else (totals[i] - totals[i - 1]) / (times[i] - times[i - 1])
            changes = abs(rate - rates[-1]) > 1e-13 * abs(rate)  # and not by rounding alone
            if changes and times[i - 1] < maturity:
                knots.append(times[i - 1])
                rates.append(rate)
        return cls(np.array(knots), np.array(rates))

    def at(self, times: Floats) -> Floats:
        """The rates just after these times."""
        return self.rates[self.knots.searchsorted(times, "right") - 1]

    def total(self, times: Floats) -> Floats:
        """What has accrued by these times."""
        last = self.knots.searchsorted(times, "right") - 1
        before = np.zeros(self.knots.size)
        before[1:] = ((self.knots[1:] - self.knots[:-1]) * self.rates[:-1]).cumsum()
        totals: Floats = before[last] + (times - self.knots[last]) * self.rates[last]
        return totals

    def mean(self, maturity: float) -> float:
        """The average rate."""
        if self.knots.size == 1 or not maturity:
            return float(self.rates[0])
        starts = self.knots.tolist()
        del starts[bisect_left(starts, maturity) :]
        lengths = map(operator.sub, [*starts[1:], maturity], starts)
        return math.fsum(map(operator.mul, lengths, self.rates.tolist())) / maturity

    def over(self, times: Floats, lengths: Floats) -> Floats:
        """What accrues between these times. Equal lengths at one rate get equal numbers."""
        if self.knots.size == 1:
            return self.rates.item() * lengths
        changes = self.knots[1:]
        first = changes.searchsorted(times[:-1], "right")
        totals = self.total(times)
        within = first == changes.searchsorted(times[1:])
        return np.where(within, self.rates[first] * lengths, totals[1:] - totals[:-1])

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
        return distinct(*knots, self.ex_dates)

    def fallen(self, times: Floats) -> Floats:
        """The proportional dividends up to these times, as a log."""
        totals = np.array([0.0, *itertools.accumulate(self.falls.tolist())])
        return totals[self.ex_dates.searchsorted(times, "right")]

    def means(self, maturity: float) -> tuple[float, float, float]:
        """The rate, yield and variance that give the same European, cash dividends aside."""
        income = self.income.mean(maturity) + math.fsum(self.falls.tolist()) / maturity
        return self.rate.mean(maturity), income, self.variance.mean(maturity)

    def aged(self, years: float) -> "TermStructures":
        curves = self.rate.aged(years), self.income.aged(years), self.variance.aged(years)
        return TermStructures(*curves, self.ex_dates - years, self.falls, self.cash)
