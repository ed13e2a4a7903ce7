"""Option prices with delta, gamma and an error estimate, which is tested as docs/accuracy.md says.

The names exported here are kept from release to release; the modules behind them are not.
Each is imported when it is first used. docs/python.md is the manual.
"""

import importlib.util
from typing import TYPE_CHECKING

from pricing.version import VERSION

__version__ = VERSION

_EXPORTS = {
    "baskets.request": [
        "BasketAutocallable",
        "BasketBlackScholes",
        "BasketMarket",
        "BasketMerton",
        "BasketOption",
        "BasketRequest",
        "BasketResult",
        "CommonJumps",
        "OwnJumps",
    ],
    "batch.pricer": ["price_batch"],
    "batch.request": [
        "BasketBatchEntry",
        "BatchEntries",
        "BatchEntry",
        "BatchRequest",
        "BatchResult",
        "ImpliedVolatilityBatchEntry",
    ],
    "calibration.request": ["CalibrationRequest", "Quote"],
    "calibration.result": ["CalibrationDiagnostics", "CalibrationResult", "FittedQuote"],
    "comparison": ["Comparison", "EngineOutcome", "compare_engines"],
    "contracts": ["AnyContract"],
    "contracts.asian": ["AsianOption"],
    "contracts.autocallable": ["Autocallable"],
    "contracts.barrier": ["BarrierOption"],
    "contracts.extremum": ["HindsightOption", "LookbackOption"],
    "contracts.schedule": ["Schedule"],
    "contracts.touch": ["TouchOption"],
    "contracts.vanilla": ["AmericanOption", "BermudanOption", "DigitalOption", "EuropeanOption"],
    "curves": ["RateCurve", "VolatilityCurve"],
    "errors": ["Fault", "PricingError"],
    "fitting": ["calibrate"],
    "implied": ["ImpliedVolatilityRequest", "ImpliedVolatilityResult", "implied_volatility"],
    "ladder": ["LadderRequest", "LadderResult", "price_ladder"],
    "market": ["Dividend", "Market"],
    "models": ["AnyModel"],
    "models.gaussian": ["BlackScholes", "Merton"],
    "models.levy": ["Cgmy", "Kou", "NormalInverseGaussian", "VarianceGamma"],
    "models.local": ["LocalVolatility", "VolatilitySlice"],
    "models.stochastic": ["Bates", "Heston", "Svcj"],
    "pricer": ["price", "price_basket"],
    "problems": ["FieldError", "Problem"],
    "request": ["PriceRequest", "Settings"],
    "result": ["Diagnostics", "ExerciseInterval", "NoteOutlook", "PriceResult", "PriceWarning"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

if TYPE_CHECKING:
    from pricing.baskets.request import (
        BasketAutocallable,
        BasketBlackScholes,
        BasketMarket,
        BasketMerton,
        BasketOption,
        BasketRequest,
        BasketResult,
        CommonJumps,
        OwnJumps,
    )
    from pricing.batch.pricer import price_batch
    from pricing.batch.request import (
        BasketBatchEntry,
        BatchEntries,
        BatchEntry,
        BatchRequest,
        BatchResult,
        ImpliedVolatilityBatchEntry,
    )
    from pricing.calibration.request import CalibrationRequest, Quote
    from pricing.calibration.result import CalibrationDiagnostics, CalibrationResult, FittedQuote
    from pricing.comparison import Comparison, EngineOutcome, compare_engines
    from pricing.contracts import AnyContract
    from pricing.contracts.asian import AsianOption
    from pricing.contracts.autocallable import Autocallable
    from pricing.contracts.barrier import BarrierOption
    from pricing.contracts.extremum import HindsightOption, LookbackOption
    from pricing.contracts.schedule import Schedule
    from pricing.contracts.touch import TouchOption
    from pricing.contracts.vanilla import (
        AmericanOption,
        BermudanOption,
        DigitalOption,
        EuropeanOption,
    )
    from pricing.curves import RateCurve, VolatilityCurve
    from pricing.errors import Fault, PricingError
    from pricing.fitting import calibrate
    from pricing.implied import (
        ImpliedVolatilityRequest,
        ImpliedVolatilityResult,
        implied_volatility,
    )
    from pricing.ladder import LadderRequest, LadderResult, price_ladder
    from pricing.market import Dividend, Market
    from pricing.models import AnyModel
    from pricing.models.gaussian import BlackScholes, Merton
    from pricing.models.levy import Cgmy, Kou, NormalInverseGaussian, VarianceGamma
    from pricing.models.local import LocalVolatility, VolatilitySlice
    from pricing.models.stochastic import Bates, Heston, Svcj
    from pricing.pricer import price, price_basket
    from pricing.problems import FieldError, Problem
    from pricing.request import PriceRequest, Settings
    from pricing.result import Diagnostics, ExerciseInterval, NoteOutlook, PriceResult, PriceWarning
else:  # a type checker that saw this would let any misspelt name pass

    def __getattr__(name):
        if name in _HOMES:
            module = importlib.import_module(f"pricing.{_HOMES[name]}")
            return globals().setdefault(name, getattr(module, name))
        if name.isidentifier() and importlib.util.find_spec(f"pricing.{name}"):
            return importlib.import_module(f"pricing.{name}")
        raise AttributeError(f"module 'pricing' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)


__all__ = [
    "AmericanOption",
    "AnyContract",
    "AnyModel",
    "AsianOption",
    "Autocallable",
    "BarrierOption",
    "BasketAutocallable",
    "BasketBatchEntry",
    "BasketBlackScholes",
    "BasketMarket",
    "BasketMerton",
    "BasketOption",
    "BasketRequest",
    "BasketResult",
    "BatchEntries",
    "BatchEntry",
    "BatchRequest",
    "BatchResult",
    "Bates",
    "BermudanOption",
    "BlackScholes",
    "CalibrationDiagnostics",
    "CalibrationRequest",
    "CalibrationResult",
    "Cgmy",
    "CommonJumps",
    "Comparison",
    "Diagnostics",
    "DigitalOption",
    "Dividend",
    "EngineOutcome",
    "EuropeanOption",
    "ExerciseInterval",
    "Fault",
    "FieldError",
    "FittedQuote",
    "Heston",
    "HindsightOption",
    "ImpliedVolatilityBatchEntry",
    "ImpliedVolatilityRequest",
    "ImpliedVolatilityResult",
    "Kou",
    "LadderRequest",
    "LadderResult",
    "LocalVolatility",
    "LookbackOption",
    "Market",
    "Merton",
    "NormalInverseGaussian",
    "NoteOutlook",
    "OwnJumps",
    "PriceRequest",
    "PriceResult",
    "PriceWarning",
    "PricingError",
    "Problem",
    "Quote",
    "RateCurve",
    "Schedule",
    "Settings",
    "Svcj",
    "TouchOption",
    "VarianceGamma",
    "VolatilityCurve",
    "VolatilitySlice",
    "__version__",
    "calibrate",
    "compare_engines",
    "implied_volatility",
    "price",
    "price_basket",
    "price_batch",
    "price_ladder",
]
