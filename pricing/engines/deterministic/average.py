"""An option on an average that leaves nothing to chance: its payoff along the forward.

Tested against the payoff worked out by hand, and against the engines at a tiny volatility.
"""

import math

import numpy as np
from scipy.special import exprel

from pricing.core.problem import Notice, Problem, Solution
from pricing.core.term_structures import Term, TermStructures
from pricing.methods.averaging import average_of
from pricing.numerics.arrays import EPSILON, Floats


def is_settled(problem: Problem) -> bool:
    """Whether a fixed strike's payoff is known already, or is sure to be a straight line in the fixings."""
    average = problem.contract.average
    if average is None or average.strike is None:
        return False
    if average.window[1] == 0:
        return True
    if average.is_geometric or Term.CASH in problem.needs:
        return False
    return average.strike <= average.past_share * average.past_average


def _forwards(problem: Problem, terms: TermStructures, dates: Floats) -> tuple[Floats, Floats]:
    """Over today's spot, the spot after each date's dividend. Then its slope in today's."""
    growths = np.exp(terms.rate.total(dates) - terms.income.total(dates) - terms.fallen(dates))
    cash = np.bincount(dates.searchsorted(terms.ex_dates), terms.cash, dates.size)
    left = (1 - (cash / growths).cumsum() / problem.spot).clip(min=0.0)
    return growths * left, growths * (left > 0)


def _mean(problem: Problem, terms: TermStructures, dates: Floats) -> Floats:
    """The average over today's spot, and its two derivatives."""
    average = average_of(problem)
    spots, slopes = _forwards(problem, terms, dates)
    if average.times is None:
        start, end = average.window
        taken = np.flatnonzero((dates >= start) & (dates < end))
        weights = np.diff(dates)[taken] / (end - start)
        carries = np.diff(terms.rate.total(dates) - terms.income.total(dates))[taken]
        rises = np.exp(carries / 2) if average.is_geometric else exprel(carries)
    else:
        taken = dates.searchsorted(average.times)
        weights = np.ones(taken.size) / max(taken.size, 1)
        rises = np.ones(taken.size)
    weights *= 1 - average.past_share
    spots, slopes = spots[taken] * rises, slopes[taken] * rises
    past = average.past_average / problem.spot
    if not average.is_geometric:
        return np.array([average.past_share * past + weights @ spots, weights @ slopes, 0.0])
    if not spots.all():
        return np.zeros(3)
    mean = past**average.past_share * math.exp(weights @ np.log(spots))
    ratios = slopes / spots
    return np.asarray(
        mean * np.array([1, weights @ ratios, (weights @ ratios) ** 2 - weights @ ratios**2])
    )


def solve(problem: Problem, on_the_strike: Notice) -> Solution:
    """The discounted payoff. On the strike, the Greeks are the means of the two sides', with that warning."""
    average = average_of(problem)
    terms = problem.terms or TermStructures.flat(problem.rate, problem.dividend_yield)
    dates = problem.fixed_dates
    mean = _mean(problem, terms, dates)
    if average.strike is None:
        spots, slopes = _forwards(problem, terms, dates)
        received, paid = np.array([spots[-1], slopes[-1], 0.0]), mean
    else:
        received, paid = mean, np.array([average.strike / problem.spot, 0.0, 0.0])
    gain = average.side * problem.discount * (received - paid)
    # Cash dividends cancel a part of the spot, so the slopes set the size of the rounding too.
    sizes = problem.discount * (np.abs(received) + np.abs(paid))
    errors = EPSILON * (8 + problem.exponent + dates.size) * sizes.cumsum()
    errors[0] = errors[1]
    errors[2] += errors[1] * abs(mean[2])
    has_no_kink = average.strike is not None and average.window[1] > 0 and is_settled(problem)
    if has_no_kink or average.strike == 0:
        return Solution(gain * (average.side > 0), errors)
    if abs(gain[0]) <= errors[0] and abs(gain[1]) > errors[1]:
        values = np.array([max(gain[0], 0.0), gain[1] / 2, gain[2] / 2])
        return Solution(values, errors, warnings=[on_the_strike])
    return Solution(gain * (gain[0] > 0), errors)
