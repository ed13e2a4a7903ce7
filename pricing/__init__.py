"""Option prices with delta, gamma and an error estimate, which is tested as docs/accuracy.md says.

The names exported here are kept from release to release; the modules behind them are not.
"""

from pricing.baskets.request import BasketRequest, BasketResult
from pricing.calibration.calibrator import calibrate
from pricing.calibration.request import CalibrationRequest, Quote
from pricing.calibration.result import CalibrationDiagnostics, CalibrationResult, FittedQuote
from pricing.errors import PricingError
from pricing.pricer import price, price_basket
from pricing.request import PriceRequest
from pricing.result import PriceResult

__all__ = [
    "BasketRequest",
    "BasketResult",
    "CalibrationDiagnostics",
    "CalibrationRequest",
    "CalibrationResult",
    "FittedQuote",
    "PriceRequest",
    "PriceResult",
    "PricingError",
    "Quote",
    "calibrate",
    "price",
    "price_basket",
]
