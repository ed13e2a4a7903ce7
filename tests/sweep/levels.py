"""Every level of a solve. A reply shows only one, but another tolerance or a slower machine may show any."""

import contextlib

from pricing import BasketRequest, PriceRequest, PricingError
from pricing.core.budget import Budget, Limits
from pricing.methods.convergence.refinement import refusing
from pricing.pricer import Job


def levels(request, seconds):
    """The price and estimate of each level that the request's engine reaches in this time."""
    basket, limits, found = "spots" in request["market"], Limits(seconds), []
    with contextlib.suppress(PricingError), refusing(limits):
        job = Job((BasketRequest if basket else PriceRequest)(**request), Limits())
        for level in job._valuation.prices(Budget(limits)):
            found.append(level)
    return found
