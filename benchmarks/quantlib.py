"""QuantLib's pricers, each as a function of the spot that builds its option and prices it."""

from collections.abc import Callable

import QuantLib as ql  # noqa: N813

Pricer = Callable[[float], float]

TODAY = ql.Date(1, 1, 2026)
DAYS = ql.Actual360()  # so that a tenth of a year is a whole number of days
ql.Settings.instance().evaluationDate = TODAY


def _process(spot: float, rate: float, volatility: float) -> ql.BlackScholesMertonProcess:
    def curve(level: float) -> ql.YieldTermStructureHandle:
        return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, level, DAYS))

    surface = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, DAYS)
    )
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)), curve(0.0), curve(rate), surface
    )


def bermudan_put(time_steps: int, points: int) -> Pricer:
    """Finite differences on the ten-date Bermudan put of Lord et al., table 3."""

    def price(spot: float) -> float:
        exercise = ql.BermudanExercise([TODAY + 36 * i for i in range(1, 11)])
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 110), exercise)
        option.setPricingEngine(
            ql.FdBlackScholesVanillaEngine(_process(spot, 0.1, 0.25), time_steps, points)
        )
        return option.NPV()

    return price
