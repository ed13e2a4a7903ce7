"""A European basket's value as a sum over normal laws, refined where the errors are largest.

A law that has had no work counts as nothing, and its error is the most that it can be worth. One `Rule`
takes many laws at a time. Each law that it cannot take has a `Normal` of its own.
"""

import functools
import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from pricing.core.basket import Basket
from pricing.core.budget import Budget
from pricing.core.problem import Solution
from pricing.engines.quadrature.laws import Laws, Refined, discounted_strike, on_terms
from pricing.engines.quadrature.leaders import FewLeaders
from pricing.engines.quadrature.normal import Normal
from pricing.engines.quadrature.products import Products
from pricing.numerics.arrays import Flags, Floats, Integers

# A round passes over the laws with the least errors, up to this share of the tolerance. As a share of
# the whole error, that is kept within the next two.
_PASSED_OVER = 0.2
_LEAST_PASSED_OVER = 1e-3
_MOST_PASSED_OVER = 0.03


class Rule(Protocol):
    """A method for many laws at a time."""

    def refine(self, chosen: Integers, budget: Budget) -> Refined:
        """Better answers for these laws."""


@functools.cache
def _to_each(terms: int) -> Floats:
    """From the errors of the price, the deltas and the gammas, to those of each number."""
    return np.eye(3).repeat([1, terms, terms**2], axis=1)


class Mixture:
    """The work done so far, with a row for each law."""

    def __init__(self, basket: Basket, laws: Laws, view: Floats | None) -> None:
        self._basket = basket
        self._laws = laws
        self._view = view
        self._on_terms = on_terms(basket, view)
        count, terms = laws.logs.shape
        self._to_each = _to_each(terms)
        if self._on_terms is not None:
            self._to_each = self._to_each @ np.abs(self._on_terms).T
        sizes = np.exp(laws.logs).sum(axis=1) + abs(discounted_strike(basket))
        self._rule: Rule
        if basket.is_extremum or terms == 1:
            self._rule = FewLeaders(basket, laws, sizes)
        else:
            tolerances = basket.tolerance / 2 + basket.tolerance / (2 * count) / (
                laws.masses + 1e-100
            )
            self._rule = Products(basket, laws, sizes, tolerances)
        self._values = np.zeros((count, self._to_each.shape[1]))
        self._errors = np.zeros(self._values.shape)
        self._left_out: Floats | float = 0.0
        if basket.jumps:
            deviations = np.sqrt(laws.covariances.max(axis=(1, 2)))[:, None]
            # An error in the price grows by about this much with each derivative.
            growths = (1 + 1 / (deviations + (deviations == 0))) ** np.arange(3) @ self._to_each
            self._errors = sizes[:, None] * growths
            self._left_out = laws.left_out * growths[0]
        self._open: Flags = np.ones(count, bool)
        self._alone: dict[int, Iterator[Solution]] = {}

    def _weakest(self) -> Integers:
        """The laws for the next round. The price comes before the Greeks."""
        chosen = self._open.nonzero()[0]
        if self._open.size == 1:
            return chosen
        totals = self._laws.masses @ self._errors + self._left_out + 1e-300
        shares = self._laws.masses[chosen, None] * self._errors[chosen] / totals
        spared = _MOST_PASSED_OVER
        if self._view is None and totals[0] > self._basket.tolerance:
            wanted = _PASSED_OVER * self._basket.tolerance / totals[0]
            spared = min(max(wanted, _LEAST_PASSED_OVER), spared)
            shares = shares[:, :1]
        scores = shares.max(axis=1)
        order = scores.argsort()
        return np.asarray(chosen[order[scores[order].cumsum().searchsorted(spared) :]])

    def _refine_together(self, chosen: Integers, budget: Budget) -> None:
        values, errors, floors = self._rule.refine(chosen, budget)
        taken = errors[:, 0] < math.inf
        if np.count_nonzero(taken) < chosen.size:
            for law in chosen[~taken].tolist():
                own = self._laws.logs[law], self._laws.covariances[law]
                importance = self._laws.masses[law] * self._open.size + 1e-100
                normal = Normal(self._basket, *own, self._view, importance)
                self._alone[law] = normal.solutions(budget)
            chosen = chosen[taken]
            values, errors, floors = values[taken], errors[taken], floors[taken]
        self._values[chosen] = values if self._on_terms is None else values @ self._on_terms.T
        self._errors[chosen] = (errors + floors) @ self._to_each
        self._open[chosen] = np.logical_or.reduce(errors > floors, axis=1)

    def _refine_alone(self, law: int) -> None:
        """Its first levels may be worse than what is known already."""
        for solution in self._alone[law]:
            if solution.errors[0] <= 2 * self._errors[law, 0] or not self._values[law].any():
                self._values[law], self._errors[law] = solution.values, solution.errors
                return
        self._open[law] = False

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        masses = self._laws.masses
        while (chosen := self._weakest()).size:
            together = chosen[~np.isin(chosen, list(self._alone))] if self._alone else chosen
            if together.size:
                self._refine_together(together, budget)
            for law in self._alone.keys() & chosen.tolist():
                self._refine_alone(law)
            yield Solution(masses @ self._values, masses @ self._errors + self._left_out)
