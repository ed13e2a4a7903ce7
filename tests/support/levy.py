"""Independent prices under Lévy models. None uses a Fourier series or the models' classes."""

import math

import mpmath as mp
import numpy as np
from scipy.special import gammaln, ndtr

import pricing
from tests.support.dense import Dense
from tests.support.trades import changed


def clock(model, years, step):
    """Variance gamma or NIG as a mixture of normal laws: masses, means and deviations, with no drift."""
    if model["type"] == "variance_gamma":
        shape, nu = years / model["nu"], model["nu"]
        step = min(step, 2 * step / math.sqrt(shape))
        logs = np.arange(math.log(years) - 150, math.log(years + 200 * nu) + 2, step)
        masses = step * np.exp(shape * (logs - math.log(nu)) - np.exp(logs) / nu - gammaln(shape))
        masses[0] += 1 - masses.sum() if shape < 1 else 0  # a clock that has all but not moved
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


def spitzer_price(request):
    """A fresh lookback on evenly spaced dates, from Europeans alone, by Spitzer's identity."""
    market, contract = request["market"], request["contract"]
    dates, spot, maturity = contract["monitoring"]["count"], market["spot"], contract["maturity"]
    side = 1 if contract["option_type"] == "put" else -1
    capped, extrema = [], [1.0]
    for date in range(1, dates + 1):
        years = maturity * date / dates
        european = {
            "type": "european",
            "option_type": "call" if side > 0 else "put",
            "strike": spot,
            "maturity": years,
        }
        value = pricing.price(
            request | {"contract": european, "engine": "analytic", "tolerance": 1e-13 * spot}
        ).price
        capped.append(1 + side * value / spot * math.exp(market["rate"] * years))
        extrema.append(np.dot(capped, extrema[::-1]) / date)
    return (
        side
        * spot
        * (
            extrema[-1] * math.exp(-market["rate"] * maturity)
            - math.exp(-market["dividend_yield"] * maturity)
        )
    )
