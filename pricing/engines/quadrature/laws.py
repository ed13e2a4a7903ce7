"""The law of a basket's terms at maturity, as a mixture of normal laws of their logs."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from pricing.core.basket import Basket, chain_rule
from pricing.numerics.arrays import Floats, Integers

# The most laws that are summed, by the number of terms. Each costs more with more terms.
_MOST_LAWS = {1: 50_000, 2: 20_000, 3: 20_000, 4: 4_000}
_MOST_LAWS_OTHERWISE = 400
_MOST_ENTRIES = 1e7
# The share of the tolerance that may go to the numbers of jumps that are left out.
_LEFT_OUT = 0.01
# Over a law's size, a bound on the mass beyond every cut end of a rule, and on rounding in its sums.
CUT_ENDS = 1e-13
# With no rule, a closed form rounds about this many times, and exp magnifies the rounding of a log.
ROUNDINGS = 16


class Laws(NamedTuple):
    """Each array is by law first."""

    masses: Floats
    logs: Floats  # of the sizes of the terms' discounted forwards
    covariances: Floats
    left_out: float = 0.0  # the most that all the other laws can be worth


class Refined(NamedTuple):
    """A rule's answer, with a row for each law. Errors are of the price, the deltas and the gammas."""

    values: Floats
    errors: Floats  # not finite for a law that the rule cannot take further
    floors: Floats  # further errors, which no refinement removes


def discounted_strike(basket: Basket) -> float:
    return basket.strike * math.exp(-basket.rate * basket.maturity)


def on_terms(basket: Basket, view: Floats | None) -> Floats | None:
    """Rows that take a vector in the terms to the one in the assets, and then through the view."""
    if basket.payoff != "geometric":
        return view
    chain = chain_rule(basket.powers)
    return chain if view is None else view @ chain


def _of_terms(basket: Basket, means: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """For a normal move of x, the log of what it does to each term's forward, and their covariance."""
    if basket.payoff == "geometric":
        exposures = basket.exposures
        means, covariance = exposures @ means, exposures @ covariance @ exposures.T
    return means + 0.5 * covariance.diagonal(), covariance


def without_jumps(basket: Basket) -> Laws:
    """The one law of the paths that never jump."""
    growths, covariance = _of_terms(basket, basket.drifts, basket.covariance)
    logs = np.log(np.abs(basket.amounts)) + (growths - basket.rate) * basket.maturity
    return Laws(np.ones(1), logs[None], covariance[None] * basket.maturity)


def _poisson(counts: Floats, rates: Floats) -> Floats:
    """The chances of these counts, in a row for each."""
    return np.asarray(np.exp(xlogy(counts[:, None], rates) - rates - gammaln(counts[:, None] + 1)))


def _worth_keeping(worths: Floats, slack: float) -> Integers:
    """The places of all but the least, which add up to no more than the slack. The largest is first."""
    order = worths.argsort()
    return np.asarray(
        order[min(worths[order].cumsum().searchsorted(slack), order.size - 1) :][::-1]
    )


def by_jump_counts(basket: Basket) -> Laws | None:
    """One law for each of the likeliest numbers of jumps, unless those are too many."""
    _, (logs,), (covariance,), _ = without_jumps(basket)
    moves = [_of_terms(basket, means, covariance) for _, means, covariance in basket.jumps]
    tilts, covariances = map(np.array, zip(*moves, strict=True))
    expected = np.array([source.intensity * basket.maturity for source in basket.jumps])
    # Each term's worth is spread over the counts as if the jumps came at another rate. The last column
    # is the strike's, whose rate is the true one.
    rates = expected[:, None] * np.exp(np.pad(tilts, ((0, 0), (0, 1))))
    sizes = np.append(np.exp(logs + expected @ np.expm1(tilts)), abs(discounted_strike(basket)))
    slack = max(_LEFT_OUT * basket.tolerance, 1e-14 * sizes.sum()) / (2 * expected.size)
    counts = np.zeros((1, 0))
    chances = np.ones((1, sizes.size))
    for row in rates:
        margin = 10 * math.sqrt(row.max()) + 20
        if not (np.ptp(row) + 2 * margin) * row.size < _MOST_ENTRIES:
            return None
        own = np.arange(max(math.floor(row.min() - margin), 0), row.max() + margin)
        own = own[_worth_keeping(_poisson(own, row) @ sizes, slack)]
        if own.size * chances.size > _MOST_ENTRIES:
            return None
        chances = (chances[:, None] * _poisson(own, row)).reshape(-1, sizes.size)
        kept = _worth_keeping(chances @ sizes, slack)
        if kept.size > _MOST_LAWS.get(logs.size, _MOST_LAWS_OTHERWISE):
            return None
        counts = np.column_stack((counts[kept // own.size], own[kept % own.size]))
        chances = chances[kept]
    return Laws(
        chances[:, -1],
        logs + counts @ tilts,
        covariance + np.tensordot(counts, covariances, 1),
        float(np.abs(1 - chances.sum(axis=0)) @ sizes),
    )
