"""QuantLib's pricers, each as a function of the spot alone."""

from collections.abc import Callable

import QuantLib as ql  # noqa: N813

Pricer = Callable[[float], float]

TODAY = ql.Date(1, 1, 2026)
DAYS = ql.Actual360()  # so that a tenth of a year is a whole number of days
ql.Settings.instance().evaluationDate = TODAY


def _curve(level: float) -> ql.YieldTermStructureHandle:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, level, DAYS))


def _process(
    spot: ql.Quote, rate: float, volatility: float, carry: float = 0.0
) -> ql.BlackScholesMertonProcess:
    surface = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, DAYS)
    )
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(spot), _curve(carry), _curve(rate), surface)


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


def basket_put(bermudan: bool) -> Pricer:
    """The put on four assets of Lord et al., table 7."""

    def price(spot: float) -> float:
        processes = [_process(ql.SimpleQuote(0.4 * spot), 0.06, 0.2, 0.04) for _ in range(4)]
        matrix = ql.Matrix([[1.0 if i == j else 0.25 for j in range(4)] for i in range(4)])
        payoff = ql.AverageBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Put, 40), [0.25] * 4)
        if bermudan:
            option = ql.BasketOption(
                payoff, ql.BermudanExercise([TODAY + 36 * i for i in range(1, 11)])
            )
            option.setPricingEngine(ql.FdndimBlackScholesVanillaEngine(processes, matrix, 40, 40))
        else:
            option = ql.BasketOption(payoff, ql.EuropeanExercise(TODAY + 360))
            option.setPricingEngine(ql.ChoiBasketEngine(processes, matrix, 6.0))
        return option.NPV()

    return price


def max_call(spot: float) -> float:
    """The three-date call on the better of two assets of Broadie and Yamamoto 2003, table 4."""
    payoff = ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100))
    option = ql.BasketOption(payoff, ql.BermudanExercise([TODAY + 120 * i for i in (1, 2, 3)]))
    processes = [_process(ql.SimpleQuote(spot), 0.05, 0.2, 0.1) for _ in range(2)]
    option.setPricingEngine(ql.Fd2dBlackScholesVanillaEngine(*processes, 0.3, 400, 400, 240))
    return option.NPV()


def dividend_put(time_steps: int, points: int) -> Pricer:
    """An American put with two cash dividends. Rates are rescaled so that its 365 days make one year."""

    def price(spot: float) -> float:
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Put, 100), ql.AmericanExercise(TODAY, TODAY + 365)
        )
        process = _process(ql.SimpleQuote(spot), 0.05 * 360 / 365, 0.3 * (360 / 365) ** 0.5)
        dividends = ql.DividendVector([TODAY + 90, TODAY + 270], [2.0, 2.0])
        option.setPricingEngine(
            ql.FdBlackScholesVanillaEngine(process, dividends, time_steps, points)
        )
        return option.NPV()

    return price


def heston_put(spot: float) -> float:
    """Ikonen and Toivanen's American put, at this percentage of its strike."""
    quote = ql.QuoteHandle(ql.SimpleQuote(spot / 10))
    model = ql.HestonModel(
        ql.HestonProcess(_curve(0.1), _curve(0.0), quote, 0.0625, 5, 0.16, 0.9, 0.1)
    )
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, 10), ql.AmericanExercise(TODAY, TODAY + 90)
    )
    option.setPricingEngine(ql.FdHestonVanillaEngine(model, 400, 200, 50))
    return option.NPV()


ACCURATE_AMERICAN = american_put(ql.QdFpAmericanEngine.accurateScheme())
PRECISE_AMERICAN = american_put(ql.QdFpAmericanEngine.highPrecisionScheme())
