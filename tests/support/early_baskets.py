"""Prices of Black-Scholes baskets with early exercise, by methods that share no code with the engines."""

import itertools
import math

import numba
import numpy as np
from scipy import fft
from scipy.interpolate import BarycentricInterpolator
from scipy.optimize import nnls
from scipy.special import ndtr
from scipy.stats import ortho_group

from tests.support.dense import schedule_times


class Inputs:
    def __init__(self, request):
        market = request["market"]
        model = request["model"]
        contract = request["contract"]
        self.amounts = np.multiply(market["spots"], contract.get("weights") or 1.0)
        self.rate = market["rate"]
        self.yields = np.array(market["dividend_yields"], float)
        self.volatilities = np.array(model["volatilities"], float)
        self.covariance = np.outer(self.volatilities, self.volatilities) * model["correlation"]
        self.drifts = self.rate - self.yields - self.volatilities**2 / 2
        self.side = 1 if contract["option_type"] == "call" else -1
        self.strike = contract["strike"]
        self.maturity = contract["maturity"]


def _fourier_walk(inputs, times, points, seed):
    """A Bermudan on a sum, by FFT on a fixed grid that is turned at random, with no care for kinks."""
    assets = inputs.amounts.size
    variances, axes = np.linalg.eigh(inputs.covariance)
    loadings = axes * np.sqrt(variances.clip(0)) @ ortho_group.rvs(assets, random_state=seed)
    deviation = inputs.volatilities.max() * math.sqrt(inputs.maturity)
    width = 2 * (5.5 + deviation) * math.sqrt(inputs.maturity)
    nodes = np.meshgrid(*[fft.fftfreq(points) * width] * assets, indexing="ij", sparse=True)
    waves = 2 * math.pi * fft.fftfreq(points, width / points)
    waves = np.meshgrid(
        *[waves] * (assets - 1), waves[: points // 2 + 1], indexing="ij", sparse=True
    )
    decay = inputs.rate + sum(wave**2 for wave in waves) / 2
    growths = [np.exp(sum(a * z for a, z in zip(row, nodes, strict=True))) for row in loadings]
    values = 0.0
    for time, step in zip(times[::-1], np.diff(times, prepend=0.0)[::-1], strict=True):
        amounts = inputs.amounts * np.exp(inputs.drifts * time)
        total = sum(amount * growth for amount, growth in zip(amounts, growths, strict=True))
        values = np.maximum(values, inputs.side * (total - inputs.strike))
        values = fft.irfftn(fft.rfftn(values) * np.exp(-step * decay), values.shape)
    return values.flat[0]


def bermudan_sum(request, points):
    """The price of a Bermudan on a weighted sum, and its uncertainty, from three turns of the grid."""
    inputs = Inputs(request)
    times = np.array(schedule_times(request["contract"]["exercise"], inputs.maturity))
    prices = [_fourier_walk(inputs, times, points, seed) for seed in range(3)]
    return float(np.median(prices)), float(np.ptp(prices)) + 1e-5


def _exchange_boundary(earned, lost, volatility, maturity, nodes):
    """The ratio above which to exchange, by time left: a fixed point of Kim's integral equation."""
    roots = (1 - np.cos(np.linspace(0, math.pi, nodes))) / 2
    left = maturity * roots[1:, None] ** 2
    angles, weights = _angles(2 * nodes)
    waits = left * np.sin(angles) ** 2
    weights = left * weights
    lowest = max(1.0, lost / earned)
    basis = BarycentricInterpolator(roots, np.eye(nodes), rng=0)
    later = basis(np.sqrt((left - waits) / maturity))

    def kept(logs, years, income, sign):
        deviations = volatility * np.sqrt(years)
        distance = (logs + (lost - earned) * years) / deviations + sign * deviations / 2
        return np.exp(-income * years) * ndtr(-distance)

    logs = np.zeros(nodes)
    for _ in range(200):
        ratios = logs[1:, None] - np.sqrt((later @ logs**2).clip(0))
        paid, received = (
            kept(logs[1:, None] + math.log(lowest), left, income, sign)[:, 0]
            + income * (weights * kept(ratios, waits, income, sign)).sum(axis=1)
            for income, sign in ((lost, -1), (earned, 1))
        )
        new = np.append(0.0, np.log(paid / received / lowest).clip(0))
        change = np.abs(new - logs).max()
        logs = new
        if change < 1e-9:
            break
    return lambda years: (
        lowest * np.exp(np.sqrt((basis(np.sqrt(years / maturity)) @ logs**2).clip(0)))
    )


def _angles(count):
    """Gauss's rule for a share sin²(angle) of a time, which smooths the roots at both its ends."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    angles = (nodes + 1) * math.pi / 4
    return angles, weights * math.pi / 4 * np.sin(2 * angles)


def american_exchange(request, nodes=24):
    """An American exchange's price as a function of the two spots, for yields above zero.

    It is Margrabe's European, plus the yield gained less the yield lost while the exchange is made.
    """
    inputs = Inputs(request)
    order = np.argsort(-inputs.side * inputs.amounts)
    earned, lost = inputs.yields[order]
    volatility = math.sqrt([1, -1] @ inputs.covariance @ [1, -1])
    maturity = inputs.maturity
    boundary = _exchange_boundary(earned, lost, volatility, maturity, nodes)
    angles, weights = _angles(20 * nodes)
    waits = maturity * np.sin(angles) ** 2
    levels = boundary(maturity - waits)

    def price(spots):
        received, given = np.abs(np.multiply(spots, request["contract"]["weights"]))[order]
        if received / given >= boundary(maturity):
            return received - given

        def legs(years, level):
            deviations = volatility * np.sqrt(years)
            distance = (np.log(received / given / level) + (lost - earned) * years) / deviations
            return (
                received * np.exp(-earned * years) * ndtr(distance + deviations / 2),
                given * np.exp(-lost * years) * ndtr(distance - deviations / 2),
            )

        long, short = legs(waits, levels)
        premium = maturity * weights @ (earned * long - lost * short)
        return float(np.subtract(*legs(maturity, 1.0)) + premium)

    return price


@numba.njit(cache=True, fastmath=True)
def _explicit_step(old, new, w, box, amounts, growths, strike):
    """Central differences in two gaps and a level, with the weights `w`, above the payoff."""
    one = np.uint64(1)
    for i in range(box[0, 0], box[0, 1]):
        for j in range(box[1, 0], box[1, 1]):
            for k in range(np.uint64(box[2, 0]), np.uint64(box[2, 1])):
                held = (
                    w[0] * old[i, j, k]
                    + w[1] * old[i + 1, j, k]
                    + w[2] * old[i - 1, j, k]
                    + w[3] * old[i, j + 1, k]
                    + w[4] * old[i, j - 1, k]
                    + w[5] * old[i, j, k + one]
                    + w[6] * old[i, j, k - one]
                    + w[7] * (old[i + 1, j - 1, k] + old[i - 1, j + 1, k])
                )
                new[i, j, k] = max(held, amounts[i, j] * growths[k] - strike)


def _three_asset_grid(inputs, extremum, cells):
    """Forward Euler on one grid, with so many cells in a deviation.

    Its axes are two gaps of the log amounts, and the part of their mean that the gaps do not explain.
    """
    gaps = np.array([[-1, 1, 0], [0, -1, 1]]) @ np.eye(3)[np.argsort(inputs.amounts)]
    shared = gaps @ inputs.covariance
    axes = np.vstack((gaps, 1 / 3 - np.linalg.solve(shared @ gaps.T, shared.mean(axis=1)) @ gaps))
    start = axes @ np.log(inputs.amounts)
    covariance = axes @ inputs.covariance @ axes.T * inputs.maturity
    deviations = np.sqrt(covariance.diagonal())
    gap = math.sqrt(deviations[0] * deviations[1])
    spacings = np.array([gap, gap, max(1.5 * deviations[2], gap / 3)]) / cells
    covariance /= np.outer(spacings, spacings)
    *drifts, level_drift = axes @ inputs.drifts * inputs.maturity
    # The levels move by up to two cells over the life, so that no boundary keeps its place.
    sweep = min(covariance[2, 2] / 4, 2.0)
    drifts = np.append(drifts, sweep * spacings[2]) / spacings
    level_drift -= sweep * spacings[2]
    origin = np.append(start[:2], 0.0) / spacings
    widest = inputs.volatilities.max() * math.sqrt(inputs.maturity)
    reach = (4.2 + widest / 2) * deviations / spacings

    def box(share):
        radii = reach * math.sqrt(share) + np.abs(drifts) * share + 4
        return np.column_stack((np.floor(origin - radii), np.ceil(origin + radii))).astype(int)

    first = box(1.0)[:, 0] - 1
    u, v, level = (
        np.arange(a - 1, b + 1) * h for (a, b), h in zip(box(1.0), spacings, strict=True)
    )
    logs = [by_u * u[:, None] + by_v * v for by_u, by_v, _ in np.linalg.inv(axes)]
    amounts = inputs.side * np.exp(extremum(logs, axis=0) + start[2])
    strike = inputs.side * float(inputs.strike)
    values = sum(
        np.maximum(amounts[..., None] * np.exp(level + level_drift + shift) - strike, 0.0) / 6
        for shift in (np.arange(6) - 2.5) / 6 * spacings[2]
    )
    slant = -covariance[0, 1]
    pure = covariance.diagonal() - [slant, slant, 0.0]
    steps = math.ceil(1.2 * (pure.clip(0).sum() + max(slant, 0.0)))
    sides = np.column_stack((pure + drifts, pure - drifts)).ravel() / 2
    weights = np.array([steps - pure.sum() - slant, *sides, slant / 2])
    weights *= math.exp(-inputs.rate * inputs.maturity / steps) / steps
    spare = values.copy()
    for share in np.arange(steps)[::-1] / steps:
        growths = np.exp(level + level_drift * share)
        _explicit_step(
            values, spare, weights, box(share) - first[:, None], amounts, growths, strike
        )
        values, spare = spare, values
    for axis in range(2):
        near = max(int(origin[axis]) - 1, 0) + np.arange(4)
        values = BarycentricInterpolator(near, values[near - first[axis]], rng=0)(origin[axis])
    return values[-first[2]]


def american_extremum(request, cells=(6, 8.5, 12)):
    """The price of an American on the largest or smallest of three assets, and its uncertainty."""
    inputs = Inputs(request)
    extremum = np.max if request["contract"]["payoff"] == "max" else np.min
    prices = np.array([_three_asset_grid(inputs, extremum, each) for each in cells])
    squares = np.square(cells)
    limits = np.diff(prices * squares) / np.diff(squares)
    intrinsic = inputs.side * (extremum(inputs.amounts) - inputs.strike)
    uncertainty = 2 * abs(limits[1] - limits[0]) + 0.2 * abs(limits[1] - prices[2])
    c = inputs.covariance
    own_shares = [c[i, i] - c[i, i - 1] - c[i, i - 2] + c[i - 1, i - 2] for i in range(3)]
    if min(own_shares) < 0:  # a weight is negative, and the error may fall as the root of the cell
        uncertainty += abs(prices[2] - prices[1]) / (math.sqrt(cells[2] / cells[1]) - 1)
    return max(float(limits[1]), intrinsic), float(uncertainty)


def cubic_lattice_extremum(request, cells):
    """An American on the largest or smallest of three equal spots, by a Markov chain in the log spots.

    One, two or all three assets move by a cell. The covariance must let that have positive chances.
    """
    inputs = Inputs(request)
    extremum = np.maximum if request["contract"]["payoff"] == "max" else np.minimum
    spacing = inputs.volatilities.max() * math.sqrt(inputs.maturity) / cells
    moves = np.array(list(itertools.product((0, 1), repeat=3))[1:])
    squares = np.einsum("mi,mj->ijm", moves, moves).reshape(9, -1)
    rates, misfit = nnls(squares, inputs.covariance.ravel() * inputs.maturity / spacing**2)
    assert misfit < 1e-9
    pulls = np.zeros(len(moves))
    pulls[moves.sum(axis=1) == 1] = inputs.drifts[::-1] * inputs.maturity / spacing
    steps = 2 * math.ceil(rates.sum())
    line = inputs.amounts[0] * np.exp(np.arange(-4.5 * cells, 4.5 * cells + 1) * spacing)
    deciding = extremum.outer(extremum.outer(line, line), line)
    payoff = (inputs.side * (deciding - inputs.strike)).clip(0)
    values = payoff
    for _ in range(steps):
        change = sum(
            (rate + sign * pull) / 2 * (np.roll(values, -sign * move, (0, 1, 2)) - values)
            for move, rate, pull in zip(moves, rates, pulls, strict=True)
            for sign in (1, -1)
            if rate or pull
        )
        held = (values + change / steps) * math.exp(-inputs.rate * inputs.maturity / steps)
        values = np.maximum(held, payoff)
    return values.flat[values.size // 2]
