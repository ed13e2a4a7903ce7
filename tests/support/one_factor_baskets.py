"""European baskets whose assets are all but one common factor. No code is shared with the engines.

Given the factor the assets are independent, and each has only a small deviation of its own. The value
given the factor is smooth in it, so the trapezoidal rule serves. Moving the log spots along their
loadings only shifts the factor, which gives two derivatives at no cost.
"""

import math

import numpy as np
from scipy.special import ndtr, roots_legendre
from scipy.stats import poisson

from tests.support.european_baskets import black_put, normal_rule

_REACH = 7.5


def _means(forwards, commons, factor):
    return forwards * np.exp(np.outer(factor, commons) - commons**2 / 2)


def _sum(forwards, commons, owns, strike, side, fineness):
    """Near the kink, |x| is a Fourier series, whose mean takes the terms' characteristic functions."""
    reach = _REACH + np.abs(commons).max()

    def spreads(factor):
        means = _means(forwards, commons, factor)
        spans = np.linalg.norm(means * np.expm1(_REACH * owns), axis=1)
        return means, means.sum(axis=1) - strike, np.linalg.norm(means * owns, axis=1), spans

    skew = 1 + 5 * owns.max()  # which slows the fall of a characteristic function
    means, gaps, deviations, spans = spreads(normal_rule(0.02, reach)[0])
    near = (np.abs(gaps) < spans) | (gaps * np.roll(gaps, 1) < 0)
    steepest = (np.abs(means @ commons) / deviations)[near].max(initial=0.0)
    factor, weights = normal_rule(0.75 / fineness / skew / math.hypot(2, steepest), reach)
    means, gaps, deviations, spans = spreads(factor)
    sizes = np.abs(gaps)
    near = sizes < spans
    if near.any():
        periods = (sizes + spans)[near, None]
        odd = np.arange(1, fineness * skew * 3.2 * (periods[:, 0] / deviations[near]).max(), 2)
        nodes, masses = normal_rule(0.35 / fineness / skew**2, _REACH)
        product = np.exp(-1j * math.pi * strike * odd / periods)
        for mean, own in zip(means[near].T, owns, strict=True):
            waves = np.exp(1j * math.pi * mean[:, None] / periods * np.exp(own * (nodes - own / 2)))
            squares = waves**2
            for column in product.T:
                column *= waves @ masses
                waves *= squares
        sizes[near] = periods[:, 0] * (0.5 - 4 / math.pi**2 * (product.real @ odd**-2.0))
    return factor, weights * (sizes + side * gaps) / 2


def _extremum(forwards, commons, owns, strike, side, fineness, sign):
    """The largest of sign·log has a product for its distribution, and the payoff is summed by parts."""
    step = 0.6 / fineness / math.hypot(1, (np.abs(commons) / owns).max())
    factor, weights = normal_rule(step, _REACH + np.abs(commons).max())
    centres = sign * (np.log(_means(forwards, commons, factor)) - owns**2 / 2)
    low, high = ((centres + end * _REACH * owns).max(axis=1) for end in (-1, 1))
    kink = np.clip(sign * math.log(strike), low, high)
    start, stop = (kink, high) if side == sign else (low, kink)
    nodes, masses = roots_legendre(round(fineness * 28 * (owns.max() / owns.min()) ** 0.4))
    shares = (1 + nodes) / 2
    levels = start[:, None] + np.outer(stop - start, shares)
    below = math.prod(
        ndtr((levels - c[:, None]) / own) for c, own in zip(centres.T, owns, strict=True)
    )
    gained = side * sign * (stop - start) * ((np.exp(sign * levels) * (1 - below)) @ masses) / 2
    return factor, weights * ((side * (np.exp(sign * low) - strike)).clip(0) + gained)


def _geometric(forwards, commons, owns, strike, side, fineness, powers):
    common = powers @ commons
    own = np.linalg.norm(powers * owns)
    forward = math.exp(powers @ (np.log(forwards) - (commons**2 + owns**2) / 2) + own**2 / 2)
    factor, weights = normal_rule(
        0.6 / fineness / math.hypot(1, common / own), _REACH + abs(common)
    )
    levels = forward * np.exp(common * factor)
    return factor, weights * (black_put(levels, strike, own) + (side > 0) * (levels - strike))


def _certain(forwards, commons, contract, side, fineness):
    """With no deviation of their own, the payoff itself is summed, on a very fine grid."""
    factor, weights = normal_rule(5e-4 / fineness, _REACH + np.abs(commons).max())
    spots = _means(forwards, commons, factor)
    if contract["payoff"] == "geometric":
        level = np.exp(np.log(spots) @ contract["weights"])
    else:
        combine = {"weighted_sum": np.sum, "max": np.max, "min": np.min}[contract["payoff"]]
        level = combine(spots * contract["weights"], axis=1)
    return factor, weights * (side * (level - contract["strike"])).clip(0)


def _given_the_factor(forwards, commons, owns, contract, fineness):
    """The factor's nodes, and the undiscounted values there times their weights."""
    side = 1 if contract["option_type"] == "call" else -1
    if not owns.any():
        return _certain(forwards, commons, contract, side, fineness)
    weights = np.array(contract["weights"])
    terms = commons, owns, contract["strike"], side, fineness
    if contract["payoff"] == "geometric":
        return _geometric(forwards, *terms, weights)
    if contract["payoff"] == "weighted_sum":
        return _sum(weights * forwards, *terms)
    return _extremum(weights * forwards, *terms, 1 if contract["payoff"] == "max" else -1)


def along_the_factor(request, loadings, fineness=1.0):
    """The price, and its two derivatives as each log spot moves by its loading times its deviation.

    Common jumps must have the diffusion's correlation, and deviations in proportion to its own.
    """
    market, model, contract = request["market"], request["model"], request["contract"]
    years = contract["maturity"]
    deviations = np.array(model["volatilities"]) * math.sqrt(years)
    carries = market["rate"] - np.array(market["dividend_yields"])
    jumps = model.get("common_jumps", {"intensity": 0, "means": [0.0], "stdevs": [0.0]})
    rate = jumps["intensity"] * years
    growths = np.add(jumps["means"], np.square(jumps["stdevs"]) / 2)
    total = np.zeros(3)
    for count in range(int(poisson.isf(1e-13, rate)) + 2 if rate else 1):
        widening = math.sqrt(1 + count * (jumps["stdevs"][0] / deviations[0]) ** 2)
        logs = carries * years + count * growths - rate * np.expm1(growths)
        commons = widening * deviations * loadings
        owns = widening * deviations * np.sqrt(1 - loadings**2)
        z, values = _given_the_factor(
            market["spots"] * np.exp(logs), commons, owns, contract, fineness
        )
        mass = math.exp(-rate) * rate**count / math.factorial(count)
        total += mass * (np.array([z**0, z / widening, (z**2 - 1) / widening**2]) @ values)
    return math.exp(-market["rate"] * years) * total
