"""The timed trades, their true prices, and what each is held against."""

from typing import Any, NamedTuple

from benchmarks import quantlib
from benchmarks.quantlib import Pricer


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
    target: float  # how many times faster than the rival
    rate: float = 0.1

    def request(self, spot: float) -> dict[str, Any]:
        market = {"spot": spot, "rate": self.rate}
        return {
            "market": market,
            "model": self.model,
            "contract": self.contract,
            "tolerance": self.tolerance,
        }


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
        1000,
    ),
    Case(
        "Barrier, 252 dates",
        black_scholes(0.3),
        down_and_out(1, 252),
        1e-9,
        7.8438846454356,
        YARDSTICK,
        30,
    ),
    Case(
        "Merton barrier, 50 dates",
        MERTON,
        down_and_out(0.2, 50),
        1e-9,
        6.56070044175656,
        YARDSTICK,
        20,
    ),
    Case("NIG barrier, 52 dates", NIG, down_and_out(1, 52), 1e-8, 10.446901165147, YARDSTICK, 15),
    Case(
        "Variance gamma Bermudan, 10 dates",
        VARIANCE_GAMMA,
        BERMUDAN,
        1e-5,
        9.04064611966922,
        YARDSTICK,
        50,
    ),
    Case(
        "American put",
        black_scholes(0.25),
        AMERICAN,
        1e-5,
        12.1694192563359,
        Rival("QdFp accurate", quantlib.ACCURATE_AMERICAN),
        1,
    ),
    Case(
        "American put",
        black_scholes(0.25),
        AMERICAN,
        1e-7,
        12.1694192563359,
        Rival("QdFp high precision", quantlib.PRECISE_AMERICAN),
        10,
    ),
    # This true price is known to six decimals.
    Case(
        "Merton American put",
        CRASHES,
        AMERICAN | {"strike": 100, "maturity": 0.25},
        1e-4,
        3.241254,
        YARDSTICK,
        5,
        0.05,
    ),
]
