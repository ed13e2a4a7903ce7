"""Independent prices under Lévy models. None uses a Fourier series or the models' classes."""

import math

import mpmath as mp
import numpy as np
from scipy.special import expit, gammaln, ndtr

import pricing
from tests.support.dense import Dense
from tests.support.trades import changed


def clock(model, years, step):
    """Variance gamma or NIG as a mixture of normal laws: masses, means and deviations, with no drift."""
    if model["type"] == "variance_gamma":
        shape, nu = years / model["nu"], model["nu"]
        step = min(step, 2 * step / math.sqrt(shape))
        first, last = (math.log(years) - 150) // step, (math.log(years + 200 * nu) + 2) // step
        logs = step * np.arange(first, last + 1)  # a range of floats would round its step
        masses = step * np.exp(shape * (logs - math.log(nu)) - np.exp(logs) / nu - gammaln(shape))
        if shape < 1:  # a clock that has all but not moved
            masses[0] += max(1 - masses.sum(), 0)
        return masses, model["theta"] * np.exp(logs), model["sigma"] * np.exp(logs / 2)
    scale, gamma = model["delta"] * years, math.sqrt(model["alpha"] ** 2 - model["beta"] ** 2)
    step = min(step, 2 * step / math.sqrt(scale * gamma))
    times = np.exp(
        np.arange(
            math.log(scale**2 / 200 / (1 + scale * gamma)), math.log(3 * scale / gamma + 20), step
        )
    )
    masses = (
        step
        * scale
        / np.sqrt(2 * np.pi * times)
        * np.exp(-((scale - gamma * times) ** 2) / (2 * times))
    )
    return masses, model["beta"] * times, np.sqrt(times)


def mixture(request, years, step):
    masses, means, stdevs = clock(request["model"], years, step)
    keep = np.log(masses + 1e-300) + np.maximum(means + stdevs**2 / 2, 0) > -42
    masses, means, stdevs = masses[keep] / masses[keep].sum(), means[keep], stdevs[keep]
    growth = (request["market"]["rate"] - request["market"]["dividend_yield"]) * years
    return masses, means + growth - math.log(masses @ np.exp(means + stdevs**2 / 2)), stdevs


def mixture_price(request):
    """A European or digital under variance gamma or NIG, as an average of Black-Scholes prices."""
    contract, spot = request["contract"], request["market"]["spot"]
    masses, means, stdevs = mixture(request, contract["maturity"], 0.05)
    side, d = (
        1 if contract["option_type"] == "call" else -1,
        (means + math.log(spot / contract["strike"])) / stdevs,
    )
    cash, shares = (
        masses @ ndtr(side * d),
        spot * masses @ (np.exp(means + stdevs**2 / 2) * ndtr(side * (d + stdevs))),
    )
    value = side * (shares - contract["strike"] * cash)
    if contract["type"] == "digital":
        value = shares if contract.get("pays") == "asset" else cash * contract.get("cash_amount", 1)
    return value * math.exp(-request["market"]["rate"] * contract["maturity"])


class DenseMixture(Dense):
    """Dense quadrature under NIG, or variance gamma over steps of many times nu."""

    def __init__(self, request):
        self.request = request
        super().__init__(changed(request, "model", volatility=0))
        shortest = np.diff(self.times).min()
        masses, _, stdevs = self.mixture(shortest)
        self.volatility = stdevs[masses > 1e-8].min() / math.sqrt(shortest)

    def mixture(self, years):
        return mixture(self.request, years, 0.3)


def lewis_price(request):
    """A European under Kou or CGMY, by Lewis's integral on a straight line, in 25 digits."""
    with mp.workdps(25):
        model = {name: mp.mpf(value) for name, value in request["model"].items() if name != "type"}
        market, contract = request["market"], request["contract"]

        def exponent(z):
            diffusion = (model.get("volatility", 0) * z) ** 2 / 2
            if "y" not in model:
                p, up, down = model["up_probability"], model["up_rate"], model["down_rate"]
                return diffusion + model["jump_intensity"] * (
                    p * up / (up - z) + (1 - p) * down / (down + z) - 1
                )
            with mp.workdps(50):
                c, g, m, y = model["c"], model["g"], model["m"], model["y"] + mp.mpf(10) ** -22
                return diffusion + c * mp.gamma(-y) * ((m - z) ** y - m**y + (g + z) ** y - g**y)

        years, drift = contract["maturity"], exponent(mp.mpf(1))
        shares = market["spot"] * mp.exp(-market["dividend_yield"] * years)
        cash = contract["strike"] * mp.exp(-market["rate"] * years)

        def integrand(u):
            z = mp.mpc(0.5, u)
            return mp.exp(
                1j * u * mp.log(shares / cash) + years * (exponent(z) - z * drift)
            ).real / (u * u + 0.25)

        end = next(2**n for n in range(3, 14) if years * exponent(mp.mpc(0.5, 2**n)).real < -40)
        breaks = [0, *np.geomspace(0.5, end / 8, 8), *np.linspace(end / 4, end, 7)]
        covered = (
            mp.sqrt(shares * cash) / mp.pi * mp.quad(integrand, breaks, method="gauss-legendre")
        )
        return float((shares if contract["option_type"] == "call" else cash) - covered)


def _capped(request, side, years):
    """E[max(1, S/S₀)] after these years if `side` is 1, or the same with the minimum."""
    market, kind = request["market"], "call" if side > 0 else "put"
    european = {
        "type": "european",
        "option_type": kind,
        "strike": market["spot"],
        "maturity": years,
    }
    exact = {"contract": european, "engine": "analytic", "tolerance": 1e-13 * market["spot"]}
    value = pricing.price(request | exact).price
    return 1 + side * value / market["spot"] * math.exp(market["rate"] * years)


def _continuous_extremum(request, side, maturity):
    """The limit of Spitzer's recursion, t·u(t) = ∫ capped(s)·u(t - s) ds, by collocation in t^(1/4)."""
    degree, steps = 48, np.arange(-3.5, 3.5, 1 / 32)
    roots = (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2

    def basis(points):
        return np.polynomial.chebyshev.chebvander(2 * points - 1, degree)

    capped = [_capped(request, side, maturity * root**4) for root in roots]
    series = np.linalg.solve(basis(roots), capped)
    early, late = expit(np.pi * np.sinh(steps)), expit(-np.pi * np.sinh(steps))
    weights = np.pi * np.cosh(steps) * early * late / 32
    matrix = basis(roots)
    for row, root in zip(matrix[1:], roots[1:], strict=True):
        row -= (weights * (basis(root * early**0.25) @ series)) @ basis(root * late**0.25)
    return np.linalg.solve(matrix, np.eye(degree + 1)[0]).sum()


def _discrete_extremum(request, side, maturity, dates):
    capped, extrema = [], [1.0]
    for date in range(1, dates + 1):
        capped.append(_capped(request, side, maturity * date / dates))
        extrema.append(np.dot(capped, extrema[::-1]) / date)
    return extrema[-1]


def spitzer_price(request):
    """A fresh lookback, continuous or on evenly spaced dates, from Europeans alone, by Spitzer's identity."""
    market, contract = request["market"], request["contract"]
    dates, maturity = contract["monitoring"].get("count"), contract["maturity"]
    side = 1 if contract["option_type"] == "put" else -1
    if dates:
        extremum = _discrete_extremum(request, side, maturity, dates)
    else:
        extremum = _continuous_extremum(request, side, maturity)
    cash, shares = (math.exp(-market[name] * maturity) for name in ("rate", "dividend_yield"))
    return side * market["spot"] * (extremum * cash - shares)
