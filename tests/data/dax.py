"""Implied volatilities of options on the DAX, on 5 July 2002: A. Sepp's data, as in QuantLib's test suite."""

SPOT = 4468.17
# Days to each expiry, in whole weeks as QuantLib's test has them, and the zero rate to it.
DAYS = (14, 42, 77, 168, 259, 343, 525, 700)
ZERO_RATES = (
    0.035671428571,
    0.034876470588,
    0.034131111111,
    0.035513186813,
    0.035930337079,
    0.036779775281,
    0.038608379888,
    0.040074860335,
)
# For each strike, the volatility at each expiry.
VOLATILITIES = {
    3400: (0.6625, 0.4875, 0.4204, 0.3667, 0.3431, 0.3267, 0.3121, 0.3121),
    3600: (0.6007, 0.4543, 0.3967, 0.3511, 0.3279, 0.3154, 0.2984, 0.2921),
    3800: (0.5084, 0.4221, 0.3718, 0.3327, 0.3155, 0.3027, 0.2919, 0.2889),
    4000: (0.4541, 0.3869, 0.3492, 0.3149, 0.2963, 0.2926, 0.2819, 0.28),
    4200: (0.406, 0.3607, 0.333, 0.2999, 0.2887, 0.2811, 0.2751, 0.2775),
    4400: (0.3726, 0.3396, 0.3108, 0.2781, 0.2788, 0.2722, 0.2661, 0.2686),
    4500: (0.355, 0.3277, 0.3012, 0.2781, 0.2781, 0.2661, 0.2661, 0.2681),
    4600: (0.3428, 0.3209, 0.2958, 0.274, 0.2688, 0.2627, 0.258, 0.262),
    4800: (0.3302, 0.3062, 0.2799, 0.2631, 0.2573, 0.2533, 0.2504, 0.2544),
    5000: (0.3343, 0.2959, 0.2705, 0.254, 0.2504, 0.2464, 0.2448, 0.2462),
    5200: (0.346, 0.2845, 0.2624, 0.2463, 0.2425, 0.2385, 0.2373, 0.2422),
    5400: (0.3857, 0.286, 0.2578, 0.2399, 0.2357, 0.2327, 0.2312, 0.2351),
    5600: (0.3976, 0.286, 0.2607, 0.2356, 0.2297, 0.2268, 0.2241, 0.232),
}


def request(model_type):
    """The calibration of a model to them."""
    times = [days / 365 for days in DAYS]
    quotes = [
        {
            "contract": {
                "type": "european",
                "option_type": "put" if strike < SPOT else "call",
                "strike": strike,
                "maturity": maturity,
            },
            "volatility": volatilities[expiry],
        }
        for expiry, maturity in enumerate(times)
        for strike, volatilities in VOLATILITIES.items()
    ]
    market = {"spot": SPOT, "rate_curve": {"times": times, "zero_rates": ZERO_RATES}}
    return {"market": market, "model_type": model_type, "quotes": quotes}


def squared_points(result):
    """A fit's sum of squared errors, in volatility points."""
    return len(result.quotes) * (100 * result.rmse) ** 2
