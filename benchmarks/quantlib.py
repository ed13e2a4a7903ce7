"""QuantLib's pricers, each as a function of the spot alone."""

from collections.abc import Callable

import QuantLib as ql  # noqa: N813

Pricer = Callable[[float], float]

TODAY = ql.Date(1, 1, 2026)
DAYS = ql.Actual360()  # so that a tenth of a year is a whole number of days
ql.Settings.instance().evaluationDate = TODAY


def _process(spot: ql.Quote, rate: float, volatility: float) -> ql.BlackScholesMertonProcess:
    def curve(level: float) -> ql.YieldTermStructureHandle:
        return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, level, DAYS))

    surface = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, DAYS)
    )
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(spot), curve(0.0), curve(rate), surface)


def bermudan_put(time_steps: int, points: int) -> Pricer:
    """Finite differences on the ten-date Bermudan put of Lord et al., table 3."""

    def price(spot: float) -> float:
        exercise = ql.BermudanExercise([TODAY + 36 * i for i in range(1, 11)])
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 110), exercise)
        option.setPricingEngine(
            ql.FdBlackScholesVanillaEngine(
                _process(ql.SimpleQuote(spot), 0.1, 0.25), time_steps, points
            )
        )
        return option.NPV()

    return price


def american_put(scheme: ql.QdFpIterationScheme) -> Pricer:
    """One price, with no Greeks, of the American put of Lord et al., table 5.

    The objects are built once and only the spot's quote moves, which is QuantLib's quickest way.
    """
    quote = ql.SimpleQuote(100.0)
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, 110), ql.AmericanExercise(TODAY, TODAY + 360)
    )
    option.setPricingEngine(ql.QdFpAmericanEngine(_process(quote, 0.1, 0.25), scheme))

    def price(spot: float) -> float:
        quote.setValue(spot)
        return option.NPV()

    return price


ACCURATE_AMERICAN = american_put(ql.QdFpAmericanEngine.accurateScheme())
PRECISE_AMERICAN = american_put(ql.QdFpAmericanEngine.highPrecisionScheme())
