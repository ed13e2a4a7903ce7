"""Published prices. `within` is the precision to which each source holds."""

from typing import NamedTuple

from tests.support.trades import MERTON, trade


class Published(NamedTuple):
    source: str
    request: dict
    price: float
    within: float


def black_scholes(volatility):
    return {"type": "black_scholes", "volatility": volatility}


def market(rate, dividend_yield=0, spot=100):
    return {"spot": spot, "rate": rate, "dividend_yield": dividend_yield}


def _knock_out(dates, maturity=0.2, **terms):
    return trade(
        "barrier",
        market=market(0.1),
        knock="out",
        maturity=maturity,
        monitoring={"count": dates},
        **terms,
    )


# Broadie and Yamamoto, "A double-exponential fast Gauss transform algorithm for pricing discrete
# path-dependent options", Operations Research 53 (2005).
_TABLE_1 = {
    91: (6.1872900302, 6.0320261243, 5.9770686565),
    95: (5.6711051343, 5.0814151587, 4.9067890354),
    99: (4.4891724312, 2.8124392982, 2.3363868958),
}
_TABLE_2 = {91: 11.3121524522, 95: 7.8438846454, 99: 3.1673854834}
_TABLE_3 = {121: 2.9102779978, 125: 3.8446456577, 129: 4.6196180375}
_TABLE_4 = {
    91: (8.6304893283, 8.2843010923, 8.1796345791),
    95: (7.7707276025, 6.8204546460, 6.5607004413),
    99: (6.1639697190, 3.7626493142, 3.1078183986),
}
_TABLE_5 = {5: 14.9413046399, 25: 17.6028684623, 50: 18.3264598300}
_TABLE_6 = {90: 10.73001013, 100: 4.75727741, 110: 1.73255637}
_TABLE_7 = {30: 2.70636133, 40: 6.99527475, 50: 13.25586096}
BUSY_MERTON = MERTON | {
    "volatility": 0.05**0.5,
    "jump_intensity": 5,
    "jump_mean": -0.025,
    "jump_stdev": 0.05**0.5,
}
_TEN_DATES = {"exercise": {"count": 10}}


def _broadie_yamamoto():
    for table, rows, terms, within in (
        (1, _TABLE_1, {}, 1e-10),
        (4, _TABLE_4, {"model": MERTON}, 7e-10),
    ):
        for level, prices in rows.items():
            for dates, price in zip((5, 25, 50), prices, strict=True):
                yield table, _knock_out(dates, lower_barrier=level, **terms), price, within
    for level, price in _TABLE_2.items():
        yield 2, _knock_out(252, 1, lower_barrier=level), price, 1e-10
    for level, price in _TABLE_3.items():
        yield 3, _knock_out(50, upper_barrier=level), price, 1e-10
    for dates, price in _TABLE_5.items():
        yield (
            5,
            trade("hindsight", market=market(0.1), maturity=0.5, monitoring={"count": dates}),
            price,
            1e-10,
        )
    for strike, price in _TABLE_6.items():
        setting = {"model": black_scholes(0.2), "market": market(0.03, 0.07), "maturity": 0.5}
        yield 6, trade("bermudan", strike=strike, **setting, **_TEN_DATES), price, 1e-8
    for strike, price in _TABLE_7.items():
        setting = {"model": BUSY_MERTON, "market": market(0.08, spot=40)}
        yield 7, trade("bermudan", "put", strike=strike, **setting, **_TEN_DATES), price, 2e-7


DISCRETE = [
    Published(f"Broadie-Yamamoto 2005 table {table}", *rest) for table, *rest in _broadie_yamamoto()
]
DISCRETE.append(
    Published(
        "Lord-Fang-Bervoets-Oosterlee 2008 table 3",
        trade(
            "bermudan",
            "put",
            model=black_scholes(0.25),
            market=market(0.1),
            strike=110,
            **_TEN_DATES,
        ),
        11.98745352,
        5e-9,
    )
)


def _continuous(kind, option_type, volatility, rates, **terms):
    terms = {"maturity": 0.5, "monitoring": {"continuous": True}} | terms
    return trade(kind, option_type, model=black_scholes(volatility), market=market(*rates), **terms)


# Haug, The Complete Guide to Option Pricing Formulas, as quoted in QuantLib's test suite.
CLOSED_FORM = [
    Published("Haug", request, price, 1e-4)
    for request, price in [
        (
            _continuous(
                "barrier",
                "call",
                0.25,
                (0.08, 0.04),
                strike=90,
                knock="out",
                lower_barrier=95,
                rebate=3,
            ),
            9.0246,
        ),
        (
            _continuous(
                "barrier",
                "put",
                0.25,
                (0.08, 0.04),
                strike=110,
                knock="in",
                lower_barrier=95,
                rebate=3,
            ),
            11.9752,
        ),
        (
            _continuous(
                "barrier", "call", 0.35, (0.1,), knock="out", lower_barrier=50, upper_barrier=150
            ),
            6.5088,
        ),
        (
            _continuous(
                "barrier", "call", 0.25, (0.1,), knock="in", lower_barrier=80, upper_barrier=120
            ),
            8.0724,
        ),
        (_continuous("lookback", "call", 0.3, (0.1, 0.06, 120), running_extremum=100), 25.3533),
        (_continuous("hindsight", "call", 0.3, (0.1,), strike=105), 15.8512),
        (_continuous("hindsight", "put", 0.3, (0.1,), maturity=1), 16.3889),
    ]
] + [
    Published(
        "Broadie-Yamamoto 2003 table 2",
        trade("european", "put", model=BUSY_MERTON, market=market(0.08, spot=40), strike=40),
        6.69595339,
        1e-8,
    ),
    Published(
        "Fang-Oosterlee 2008 table 3",
        trade(
            "digital",
            model=black_scholes(0.2),
            market=market(0.05),
            maturity=0.1,
            strike=120,
            cash_amount=120,
        ),
        0.273306496497,
        1e-12,
    ),
]

VARIANCE_GAMMA = {"type": "variance_gamma", "sigma": 0.12, "theta": -0.14, "nu": 0.2}
NIG = {"type": "nig", "alpha": 15, "beta": -5, "delta": 0.5}
ROUGH_CGMY = {"type": "cgmy", "c": 1, "g": 5, "m": 5, "y": 1.5}
_SHORT_CALL = {"market": market(0.1), "strike": 90, "maturity": 0.1}

# Lord, Fang, Bervoets and Oosterlee, "A fast and accurate FFT-based method for pricing
# early-exercise options under Lévy processes" (2008).
CONV_TABLES = [
    Published(
        "Lord et al. table 2, GBM",
        trade(model=black_scholes(0.25), **_SHORT_CALL),
        11.1352431,
        5e-8,
    ),
    DISCRETE[-1],
    Published(
        "Lord et al. table 4",
        trade(
            "bermudan", "put", model=VARIANCE_GAMMA, market=market(0.1), strike=110, **_TEN_DATES
        ),
        9.040646119,
        1e-9,
    ),
]
LEVY_EUROPEANS = [
    Published(
        "Lord et al. table 2, VG", trade(model=VARIANCE_GAMMA, **_SHORT_CALL), 10.9937032, 5e-8
    ),
    Published(
        "Fang-Oosterlee 2008",
        trade(model=VARIANCE_GAMMA, market=market(0.1), strike=90),
        19.099354724,
        2e-8,
    ),
    Published(
        "Fang-Oosterlee 2008", trade(model=ROUGH_CGMY, market=market(0.1)), 49.790905469, 1e-8
    ),
]
LEVY_DISCRETE = [
    CONV_TABLES[-1],
    Published(
        "Fang-Oosterlee 2009 test 2",
        trade("bermudan", "put", model=ROUGH_CGMY, market=market(0.1), strike=80, **_TEN_DATES),
        28.829781986,
        5e-9,
    ),
    Published(
        "an independent cosine-series pricer",
        _knock_out(52, 1, lower_barrier=95, model=NIG),
        10.446901165147,
        5e-11,
    ),
]

AMERICAN_PUT = Published(
    "Lord et al. table 5, recomputed from the boundary's integral equation",
    trade("american", "put", model=black_scholes(0.25), market=market(0.1), strike=110),
    12.1694192563,
    1e-10,
)
AMERICANS = [
    AMERICAN_PUT,
    Published(
        "Broadie-Yamamoto 2003 table 2, recomputed from Bermudans",
        trade("american", "put", model=BUSY_MERTON, market=market(0.08, spot=40), strike=40),
        7.025872,
        1e-6,
    ),
    Published(
        "Lord et al. table 6",
        trade(
            "american", "put", model=ROUGH_CGMY | {"y": 0.5}, market=market(0.1, spot=1), strike=1
        ),
        0.112152,
        1e-6,
    ),
    Published(
        "Le Floc'h, AQFED.jl tests: two boundaries",
        trade("american", "put", model=black_scholes(0.2), market=market(-0.005, -0.05, 80)),
        20.030946627,
        1e-4,
    ),
]
