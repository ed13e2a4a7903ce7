"""Prices of European baskets by methods that share no code with the engines.

Each gives the price at two resolutions, the finer first.
"""

import itertools
import math

import numpy as np
from scipy.fft import irfft, rfft
from scipy.special import ndtr
from scipy.stats import poisson


def black_put(forward, strike, deviation):
    """Undiscounted, and zero where the strike is not positive."""
    strike = np.maximum(strike, 1e-300)
    distance = (np.log(strike) - np.log(forward)) / deviation + deviation / 2
    return strike * ndtr(distance) - forward * ndtr(distance - deviation)


def normal_rule(step, reach):
    nodes = step * np.arange(-math.ceil(reach / step), math.ceil(reach / step) + 1)
    return nodes, step * np.exp(-(nodes**2) / 2) / math.sqrt(2 * math.pi)


def _terms(request):
    """Weight times forward, and the strike, all discounted; and the deviations of the logs."""
    market, contract = request["market"], request["contract"]
    years = contract["maturity"]
    amounts = np.multiply(contract["weights"], market["spots"])
    return (
        amounts * np.exp(-years * np.array(market["dividend_yields"])),
        contract["strike"] * math.exp(-market["rate"] * years),
        np.array(request["model"]["volatilities"]) * math.sqrt(years),
    )


def _counts(rate):
    counts = np.arange(poisson.isf(1e-12, rate) + 2) if rate else np.zeros(1)
    masses = poisson.pmf(counts, rate)
    return zip(counts, masses / masses.sum(), strict=True)


def _conditioned_put(forwards, strike, covariance, fineness):
    """Black's formula for the first asset, which is long, given the others."""
    variances, axes = np.linalg.eigh(covariance[1:, 1:])
    kept = variances > 1e-13
    others = axes[:, kept] * np.sqrt(variances[kept])
    first = covariance[0, 1:] @ axes[:, kept] / np.sqrt(variances[kept])
    deviation = math.sqrt(covariance[0, 0] - first @ first)
    loadings = np.vstack((first, others))
    rules = [
        normal_rule(min(deviation / widest, 1.0) / fineness, 7 + widest)
        for widest in np.abs(loadings).max(axis=0)
    ]
    points = np.stack(np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij"), axis=-1)
    terms = forwards * np.exp(points @ loadings.T - (loadings**2).sum(axis=1) / 2)
    values = black_put(terms[..., 0], strike - terms[..., 1:].sum(axis=-1), deviation)
    for _, weights in reversed(rules):
        values = values @ weights
    return values


def conditioned(request, fineness=8):
    """A weighted sum of two or three assets, with or without common jumps, by the trapezoidal rule."""
    forwards, strike, deviations = _terms(request)
    covariance = np.outer(deviations, deviations) * request["model"]["correlation"]
    jumps = request["model"].get("common_jumps", {})
    rate = jumps.get("intensity", 0) * request["contract"]["maturity"]
    stdevs = np.array(jumps.get("stdevs", 0.0))
    growths = jumps.get("means", 0.0) + stdevs**2 / 2
    puts = np.zeros(3)
    for (count, mass), level in itertools.product(_counts(rate), range(3)):
        puts[level] += mass * _conditioned_put(
            forwards * np.exp(count * growths - rate * np.expm1(growths)),
            strike,
            covariance + count * np.outer(stdevs, stdevs) * jumps.get("correlation", 0.0),
            fineness * (1, 0.7, 0.5)[level],
        )
    # Two rules can agree by chance, so the second price is the further of two coarser ones.
    puts = puts[[0, np.abs(puts - puts[0]).argmax()]]
    return puts + (forwards.sum() - strike) * (request["contract"]["option_type"] == "call")


def _given_the_factor(request, loadings, factor):
    """For each asset, the (mass, forwards, deviation) of each number of its own jumps."""
    forwards, _, deviations = _terms(request)
    jumps = request["model"].get("own_jumps")
    for i, common in enumerate(deviations * loadings):
        rate = jumps["intensities"][i] * request["contract"]["maturity"] if jumps else 0.0
        stdev = jumps["stdevs"][i] if jumps else 0.0
        growth = jumps["means"][i] + stdev**2 / 2 if jumps else 0.0
        level = abs(forwards[i]) * np.exp(common * factor[:, None] - common**2 / 2)
        yield [
            (
                mass,
                level * math.exp(count * growth - rate * math.expm1(growth)),
                math.sqrt(deviations[i] ** 2 - common**2 + count * stdev**2),
            )
            for count, mass in _counts(rate)
        ]


def _law_of_sum(puts, stride):
    """Masses on a grid from zero, from each independent term's puts there, times the grid's step."""
    total = None
    for put in puts:
        masses = np.diff(put[:, ::stride], 2, prepend=0.0) / stride
        size = masses.shape[1]
        if total is not None:
            masses = irfft(rfft(total, 2 * size) * rfft(masses, 2 * size))[:, :size]
        total = masses
    return total


def convolved(request, loadings, cells=1024):
    """A weighted sum of assets that are independent given one factor, on which they have these loadings.

    The laws of the long side and of the short side, the strike among them, are convolved on a grid,
    and its second-order error is extrapolated away.
    """
    forwards, strike, _ = _terms(request)
    own = math.sqrt((1 - max(loadings**2)) / loadings.size)
    factor, weights = normal_rule(min(0.7 * own / max(*abs(loadings), 1e-9), 0.5), 7.5)
    assets = list(_given_the_factor(request, loadings, factor))
    means = [sum(mass * level for mass, level, _ in asset) for asset in assets]
    long = forwards > 0
    # A spread's grid goes so far out that both sides are hardly ever there at once.
    reach = np.full((factor.size, 1), strike) if long.all() else 4 * (sum(means) + abs(strike))
    step = reach / cells
    grid = step * np.arange(cells + 1)
    constants = np.zeros(long.size)
    if not long.all():
        constants[np.argmax(long == (strike < 0))] = abs(strike)
    puts = np.array(
        [
            sum(mass * black_put(level, grid - constant, spread) for mass, level, spread in asset)
            for asset, constant in zip(assets, constants, strict=True)
        ]
    )
    puts /= step
    surplus = sum(itertools.compress(means, long)) + constants[long].sum()
    calls = []
    for stride in (1, 2, 4):
        masses = _law_of_sum(puts[long], stride)
        above = stride * step * masses.cumsum(axis=1).cumsum(axis=1)
        above = np.pad(above, ((0, 0), (1, 0))) + surplus - grid[:, ::stride]
        if long.all():
            calls.append(weights @ above[:, -1])
        else:
            short = _law_of_sum(puts[~long], stride)
            calls.append(weights @ (above[:, :-1] * short).sum(axis=1))
            beyond = weights @ np.abs(above[:, -1] * (1 - short.sum(axis=1)))
    limits = np.array(calls[:2]) - np.diff(calls) / 3
    if not long.all():  # the most that lies beyond the grid widens the gap between the two
        limits[1] += math.copysign(beyond, limits[1] - limits[0])
    return limits - (forwards.sum() - strike) * (request["contract"]["option_type"] == "put")


def extremum(request, loadings):
    """The largest or least of such assets, by integrating the chance that it passes each level."""
    _, strike, deviations = _terms(request)
    contract = request["contract"]
    side = 1 if contract["option_type"] == "call" else -1
    largest = contract["payoff"] == "max"
    narrowest = (deviations * np.sqrt(1 - loadings**2)).min()
    prices = []
    for fineness in (1, 0.7):
        factor, weights = normal_rule(0.4 * math.sqrt(1 - max(loadings**2)) / fineness, 7.5)
        # The level is the strike times exp(±t²), which puts most points near it.
        span = math.sqrt(2 + 10 * deviations.max() + 4 * ("own_jumps" in request["model"]))
        nodes, masses = np.polynomial.legendre.leggauss(16)
        panels = math.ceil(fineness * span / math.sqrt(narrowest) * 2)
        t = span / panels * (np.arange(panels)[:, None] + (nodes + 1) / 2).ravel()
        levels = strike * np.exp(side * t**2)
        logs = 0.0  # of the chance that no asset passes the level; a far tail keeps its digits so
        for asset in _given_the_factor(request, loadings, factor):
            passing = sum(
                mass * ndtr((-1 if largest else 1) * (np.log(levels / level) / spread + spread / 2))
                for mass, level, spread in asset
            )
            logs = logs + np.log1p(-passing.clip(max=1 - 1e-16))
        paying = -np.expm1(logs) if largest == (side > 0) else np.exp(logs)
        prices.append(weights @ paying @ (levels * t * np.tile(masses, panels)) * span / panels)
    return np.array(prices)
