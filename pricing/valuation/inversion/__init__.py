"""From a price to the Black-Scholes volatility that gives it.

A European is inverted in closed form. Any other call or put gains from volatility, so a search finds
its one answer. Every other contract may gain or lose, so all volatilities are scanned.

Tested by round trips from closed forms and from independent methods.
"""

from pricing.contracts import AnyContract
from pricing.core.budget import Limits
from pricing.engines.deterministic.path import is_certain
from pricing.market import Market
from pricing.methods.convergence.refinement import refusing
from pricing.valuation.inversion import european, rising, scan
from pricing.valuation.inversion.answers import Answer, check_bounds
from pricing.valuation.inversion.trials import Trials

__all__ = ["Answer", "invert"]


def invert(
    market: Market,
    contract: AnyContract,
    price: float,
    limits: Limits,
    tolerance: float | None = None,
) -> Answer:
    """The volatility at which the contract has this price, to a `tolerance` in currency.

    Raises PricingError, at the field `price` if there is no such volatility or more than one.
    """
    if option := european.of(market, contract):
        return option.invert(price, tolerance)
    with refusing(limits):
        trials = Trials(market, contract, price, tolerance, limits)
        if is_certain(trials.problem):
            only = trials.at(0.0)
            check_bounds(price, only.price, only.price, only.error)
        search = rising.search if rising.applies(contract, trials) else scan.search
        return search(trials)
