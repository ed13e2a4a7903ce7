"""Every level of a solve. A reply shows only one, but another tolerance or a slower machine may show any."""

import contextlib
import itertools

from pricing import BasketRequest, PriceRequest, PricingError
from pricing.core.budget import Budget, Limits
from pricing.methods.convergence.refinement import refusing
from pricing.pricer import Job


def levels(request, seconds, most=None):
    """The price and estimate of each level that the request's engine reaches in this time."""
    schema = BasketRequest if "spots" in request["market"] else PriceRequest
    limits = Limits(seconds)
    found = []
    with contextlib.suppress(PricingError), refusing(limits):
        prices = Job(schema(**request), Limits())._valuation.prices(Budget(limits))
        for price, estimate, _ in itertools.islice(prices, most):
            found.append((price, estimate))
    return found
