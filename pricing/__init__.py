"""Option prices with delta, gamma and an error estimate that is a promise.

The names exported here are kept from release to release; the modules behind them are not.
"""

from pricing.baskets.pricer import price_basket
from pricing.baskets.request import BasketRequest, BasketResult
from pricing.errors import PricingError
from pricing.pricer import price
from pricing.request import PriceRequest
from pricing.result import PriceResult

__all__ = [
    "BasketRequest",
    "BasketResult",
    "PriceRequest",
    "PriceResult",
    "PricingError",
    "price",
    "price_basket",
]
