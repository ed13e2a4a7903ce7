"""The timed trades, their true prices, and what each is held against."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import pricing
from benchmarks import quantlib
from benchmarks.quantlib import Pricer
from tests.support.local import SKEW


class Rival(NamedTuple):
    name: str
    price: Pricer
    same_trade: bool = True


class Case(NamedTuple):
    name: str
    model: dict[str, Any]
    contract: dict[str, Any]
    tolerance: float
    exact: float
    rival: Rival
    market: Mapping[str, Any] = MappingProxyType({"rate": 0.1})

    def request(self, spot: float) -> dict[str, Any]:
        """The request with the market's spots, or 100, moved to this percentage."""
        market = dict(self.market)
        if "spots" in market:
            market["spots"] = [level * spot / 100 for level in market["spots"]]
        else:
            market["spot"] = market.get("spot", 100) * spot / 100
        terms = {"model": self.model, "contract": self.contract, "tolerance": self.tolerance}
        return {"market": market} | terms

    def price(self, spot: float) -> pricing.PriceResult | pricing.BasketResult:
        price = pricing.price_basket if "spots" in self.market else pricing.price
        return price(self.request(spot))


def black_scholes(volatility: float) -> dict[str, Any]:
    return {"type": "black_scholes", "volatility": volatility}


def down_and_out(maturity: float, dates: int) -> dict[str, Any]:
    terms = {
        "type": "barrier",
        "option_type": "call",
        "strike": 100,
        "knock": "out",
        "lower_barrier": 95,
    }
    return terms | {"maturity": maturity, "monitoring": {"count": dates}}


def correlated(assets: int, correlation: float) -> dict[str, Any]:
    matrix = [[1 if i == j else correlation for j in range(assets)] for i in range(assets)]
    return {"type": "black_scholes", "volatilities": [0.2] * assets, "correlation": matrix}


FOUR_ASSETS = {"spots": [40] * 4, "rate": 0.06, "dividend_yields": [0.04] * 4}
BASKET_PUT = {
    "type": "basket",
    "payoff": "weighted_sum",
    "option_type": "put",
    "strike": 40,
    "maturity": 1,
}
YARDSTICK = Rival("Y", quantlib.bermudan_put(800, 1600), same_trade=False)
FINE_GRID = Rival("FD 3200 x 6400", quantlib.bermudan_put(3200, 6400))
BERMUDAN = {
    "type": "bermudan",
    "option_type": "put",
    "strike": 110,
    "maturity": 1,
    "exercise": {"count": 10},
}
MERTON = {
    "type": "merton",
    "volatility": 0.3,
    "jump_intensity": 2,
    "jump_mean": -0.045,
    "jump_stdev": 0.3,
}
NIG = {"type": "nig", "alpha": 15, "beta": -5, "delta": 0.5}
VARIANCE_GAMMA = {"type": "variance_gamma", "sigma": 0.12, "theta": -0.14, "nu": 0.2}
AMERICAN = {"type": "american", "option_type": "put", "strike": 110, "maturity": 1}
CRASHES = {
    "type": "merton",
    "volatility": 0.15,
    "jump_intensity": 0.1,
    "jump_mean": -0.9,
    "jump_stdev": 0.45,
}

# True prices: Lord et al. 2008 tables 3 and 4, and Broadie and Yamamoto 2005 tables 2 and 4, recomputed
# to more digits by an independent cosine-series pricer, which also gave the NIG price.
# The American put's is from the boundary's integral equation, solved independently.
CASES = [
    Case(
        "Bermudan put, 10 dates",
        black_scholes(0.25),
        BERMUDAN,
        1e-6,
        11.9874535177999,
        FINE_GRID,
    ),
    Case(
        "Barrier, 252 dates",
        black_scholes(0.3),
        down_and_out(1, 252),
        1e-9,
        7.8438846454356,
        YARDSTICK,
    ),
    Case(
        "Merton barrier, 50 dates",
        MERTON,
        down_and_out(0.2, 50),
        1e-9,
        6.56070044175656,
        YARDSTICK,
    ),
    Case("NIG barrier, 52 dates", NIG, down_and_out(1, 52), 1e-8, 10.446901165147, YARDSTICK),
    Case(
        "Variance gamma Bermudan, 10 dates",
        VARIANCE_GAMMA,
        BERMUDAN,
        1e-5,
        9.04064611966922,
        YARDSTICK,
    ),
    Case(
        "American put",
        black_scholes(0.25),
        AMERICAN,
        1e-5,
        12.1694192563359,
        Rival("QdFp accurate", quantlib.ACCURATE_AMERICAN),
    ),
    Case(
        "American put",
        black_scholes(0.25),
        AMERICAN,
        1e-7,
        12.1694192563359,
        Rival("QdFp high precision", quantlib.PRECISE_AMERICAN),
    ),
    # This true price is known to six decimals.
    Case(
        "Merton American put",
        CRASHES,
        AMERICAN | {"strike": 100, "maturity": 0.25},
        1e-4,
        3.241254,
        YARDSTICK,
        {"rate": 0.05},
    ),
    # Lord et al. table 7 and Broadie and Yamamoto 2003 table 4, recomputed to more digits.
    Case(
        "Basket of 4, European",
        correlated(4, 0.25),
        BASKET_PUT,
        1e-7,
        1.653766976,
        Rival("Choi, λ = 6", quantlib.basket_put(bermudan=False)),
        FOUR_ASSETS,
    ),
    Case(
        "Basket of 4, Bermudan",
        correlated(4, 0.25),
        BASKET_PUT | {"exercise": {"count": 10}},
        5e-4,
        1.739335,
        Rival("FD 40⁴ x 40", quantlib.basket_put(bermudan=True)),
        FOUR_ASSETS,
    ),
    Case(
        "Best of 2, Bermudan",
        correlated(2, 0.3),
        BASKET_PUT
        | {"payoff": "max", "option_type": "call", "strike": 100, "exercise": {"count": 3}},
        3e-4,
        9.3605,
        Rival("FD 400² x 240", quantlib.max_call),
        {"spots": [100] * 2, "rate": 0.05, "dividend_yields": [0.1] * 2},
    ),
    # This true price is extrapolated from QuantLib's finite differences. Of their grids in powers of two,
    # this is the smallest that is within 1e-4, where the errors in time and space happen to cancel.
    Case(
        "American put, two dividends",
        black_scholes(0.3),
        AMERICAN | {"strike": 100},
        1e-4,
        11.5381007,
        Rival("FD 1600 x 400", quantlib.dividend_put(1600, 400)),
        {"rate": 0.05, "dividends": [{"time": days / 365, "amount": 2} for days in (90, 270)]},
    ),
    Case(
        "Barrier, daily on XNYS",
        black_scholes(0.22),
        down_and_out(1, 1)
        | {
            "maturity": None,
            "expiry_date": "2027-06-17",
            "lower_barrier": 92,
            "monitoring": {"frequency": "daily", "calendar": "XNYS"},
        },
        1e-8,
        5.91547422271784,
        YARDSTICK,
        {"rate": 0.04, "dividend_yield": 0.01, "valuation_date": "2026-12-18"},
    ),
    # This true price is from the Markov chain in tests/support/local.py.
    Case(
        "Local volatility barrier, 252 dates",
        SKEW,
        down_and_out(1, 252) | {"lower_barrier": None, "upper_barrier": 132},
        1e-4,
        3.833274,
        YARDSTICK,
        {"rate": 0.04},
    ),
    # Ikonen and Toivanen's price, as in QuantLib's tests; it is good to about 1e-5.
    Case(
        "Heston American put",
        {"type": "heston", "v0": 0.0625, "kappa": 5, "theta": 0.16, "xi": 0.9, "rho": 0.1},
        AMERICAN | {"strike": 10, "maturity": 0.25},
        1e-4,
        0.520038,
        Rival("FD 400 x 200 x 50", quantlib.heston_put),
        {"spot": 10, "rate": 0.1},
    ),
]
