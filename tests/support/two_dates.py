"""A knock-out or Bermudan on two dates under Heston or Bates, with no code from the engines.

The first step is the exact joint law of the log spot and the variance, whose transform in the spot is a
Bessel function (Broadie and Kaya 2006). The second is Heston's characteristic function. Both are Fourier
series in the log spot, so their product is integrated exactly between the barriers and the exercise
boundary. A call is valued in shares, so that it is bounded.
"""

import math

import numpy as np
from scipy import fft
from scipy.special import ive, roots_jacobi, roots_legendre
from scipy.stats import ncx2

_PANELS = 7
_MOST_TERMS = 1500


def _scalar_exponent(request, z):
    """What discounting, carry and jumps add to the log of E[exp(z·x)] in a year."""
    market, model = request["market"], request["model"]
    mean, stdev = model.get("jump_mean", 0), model.get("jump_stdev", 0)
    jumps = np.expm1(z * mean + (z * stdev) ** 2 / 2) - z * math.expm1(mean + stdev**2 / 2)
    carry = market["rate"] - market["dividend_yield"]
    return model.get("jump_intensity", 0) * jumps + z * carry - market["rate"]


def _log_bessel(order, argument):
    """The log of `ive`. Where that underflows the argument is small, and the series serves."""
    values = ive(order, argument)
    is_tiny = (np.abs(values) < 1e-280) & (argument != 0)
    small = argument[is_tiny]
    total = np.ones_like(small)
    for term in range(80, 0, -1):
        total = 1 + total * small**2 / (4 * term * (order + term))
    with np.errstate(divide="ignore"):
        logs = np.log(values)
    logs[is_tiny] = order * np.log(small / 2) - math.lgamma(order + 1) + np.log(total)
    logs[is_tiny] -= np.abs(small.real)
    return logs


def _arriving(model, z, years, ends):
    """E[exp(z·x)] as a density in the final variance, with a row for each of those."""
    start, kappa, theta, xi, rho = (model[name] for name in ("v0", "kappa", "theta", "xi", "rho"))
    order = 2 * kappa * theta / xi**2 - 1
    root = np.sqrt(kappa**2 + xi**2 * (z - z * z * (1 - rho**2)) - 2 * z * rho * kappa * xi)
    decayed = -np.expm1(-root * years)
    log_scale = np.log(2 * root / xi**2) - root * years / 2 - np.log(decayed)
    argument = 2 * np.exp(log_scale) * np.sqrt(start * ends)
    logs = (z * rho / xi - kappa / xi**2) * (ends - start - kappa * theta * years)
    logs += log_scale - (start + ends) * root * (2 / decayed - 1) / xi**2
    logs += order / 2 * np.log(ends / start) + np.abs(argument.real)
    logs += 1j * order * (log_scale.imag - np.angle(np.exp(1j * log_scale.imag)))  # its branch
    return np.exp(logs + _log_bessel(order, argument))


def _leaving(model, z, years, starts):
    """E[exp(z·x)], with a row for each first variance."""
    kappa, theta, xi, rho = (model[name] for name in ("kappa", "theta", "xi", "rho"))
    pull = kappa - rho * xi * z
    root = np.sqrt(pull**2 - xi**2 * z * (z - 1))
    span = -np.expm1(-root * years) / root
    below = 1 + (pull - root) * span / 2
    level = kappa * theta / xi**2 * ((pull - root) * years - 2 * np.log(below))
    return np.exp(level + z * (z - 1) * span / (2 * below) * starts)


def _variances(model, years, tilt, points):
    """A rule in the root of the variance. Its first panel holds the density's power at zero."""
    xi, inflow = model["xi"], model["kappa"] * model["theta"]
    reversion = model["kappa"] - tilt * model["rho"] * xi
    scale = -(xi**2) * math.expm1(-reversion * years) / (4 * reversion)
    law = 4 * inflow / xi**2, model["v0"] * math.exp(-reversion * years) / scale
    low, high = (math.sqrt(scale * each(1e-12, *law)) for each in (ncx2.ppf, ncx2.isf))
    power = law[0] - 1
    is_singular = low < 0.02 * high
    edges = (
        high * np.linspace(0, 1, _PANELS + 1) ** 1.7
        if is_singular
        else np.linspace(low, high, _PANELS + 1)
    )
    places, weights = (np.tile(each, (_PANELS, 1)) for each in roots_legendre(points))
    if is_singular:
        places[0], weights[0] = roots_jacobi(points, 0, power)
        weights[0] /= (1 + places[0]) ** power
    halves = np.diff(edges)[:, None] / 2
    roots = edges[:-1, None] + halves * (1 + places)
    return (roots**2).reshape(-1, 1), (2 * roots * halves * weights).ravel()


def _priced(request, reach, terms, points):
    """Price, delta and gamma, from series on ±reach."""
    contract, model, spot = request["contract"], request["model"], request["market"]["spot"]
    first = min((contract.get("monitoring") or contract["exercise"])["times"])
    last, is_call = contract["maturity"] - first, contract["option_type"] == "call"
    low = max(math.log(contract.get("lower_barrier", 1e-300) / spot), -reach)
    high = min(math.log(contract.get("upper_barrier", 1e300) / spot), reach)
    strike, side = math.log(contract["strike"] / spot), 1 if is_call else -1
    waves = math.pi / reach * np.arange(2 * terms)
    z = is_call + 1j * waves[:terms]
    size = fft.next_fast_len(4 * terms)
    x = 2 * reach / size * np.arange(size) - reach
    signs = (-1.0) ** np.arange(2 * terms)  # the grid starts half a period from zero

    def integrals(powers, start, stop):
        """Of exp(power·x), which is nothing if the ends are the wrong way round."""
        width, zero = np.maximum(stop - start, 0), powers == 0
        spans = np.where(zero, width, np.expm1(powers * width) / np.where(zero, 1, powers))
        return np.exp(powers * start) * spans

    def paid(powers, start, stop):
        """The integrals of the payoff times exp(power·x)."""
        shares, cash = (integrals(powers + each, start, stop) for each in (1, 0))
        return side * (shares - math.exp(strike) * cash)

    def sampled(coefficients):
        return size * fft.irfft(coefficients * signs[:terms], size)

    variances, weights = _variances(model, first, is_call, points)
    money = (max(strike, low), high) if is_call else (low, min(strike, high))
    held = paid(-z, *money) / (2 * reach) * np.exp(last * _scalar_exponent(request, z))
    held = sampled(held * _leaving(model, z, last, variances))
    law = _arriving(model, z, first, variances) * np.exp(first * _scalar_exponent(request, z))
    law /= 2 * reach
    boundary = np.full(variances.shape, high if is_call else low)
    if "exercise" in contract:  # exercise is best beyond one boundary, so take the best one
        gains = side * (np.exp(x) - math.exp(strike)) * np.exp(-is_call * x) - held
        order = np.flatnonzero((side * x > side * strike) & (np.abs(x) < 0.75 * reach))[::-side]
        best = order[gains[:, order].cumsum(axis=1).argmax(axis=1), None]
        inner, outer = (np.take_along_axis(gains, at, 1) for at in (best, best - side))
        crossing = x[best] - side * (x[1] - x[0]) * (inner / (inner - outer)).clip(0, 1)
        boundary = np.where(inner > 0, crossing, boundary)
    kept, taken = ((low, boundary), (boundary, high))[::side]
    of_held = integrals(1j * waves, *kept) * signs * np.where(waves, 2, 1) / size
    of_paid = paid(-z, *taken) * np.where(z.imag, 2, 1)
    found = []
    for power in range(3):
        density = law * z**power
        product = fft.rfft(sampled(density.conj()) * held)[:, : 2 * terms]
        found.append(weights @ ((product * of_held).sum(1) + (density * of_paid).sum(1)).real)
    value, slope, curvature = found
    return np.array([value * spot, slope, (curvature - slope) / spot])


def on_two_dates(request, density=1):
    """Price, delta and gamma, and how far each may be off.

    The contract is watched on its first date and at maturity, or else may be exercised on them.
    `density` multiplies the terms.
    """
    model, contract = request["model"], request["contract"]
    years, first = (
        contract["maturity"],
        min((contract.get("monitoring") or contract["exercise"])["times"]),
    )
    jumps = model.get("jump_mean", 0) ** 2 + model.get("jump_stdev", 0) ** 2
    variance = (max(model["v0"], model["theta"]) + model.get("jump_intensity", 0) * jumps) * years
    reach = 8 * math.sqrt(variance + jumps) + 5 * model["xi"] * min(years, 2 / model["kappa"])
    reach += abs(math.log(contract["strike"] / request["market"]["spot"]))
    z = 1j * np.geomspace(1, 1e5, 100)
    sizes = np.abs(_leaving(model, z, first, model["v0"]))
    frequency = z.imag[sizes > 1e-7].max() * 1.5
    terms = density * min(math.ceil(frequency * reach / math.pi), _MOST_TERMS)
    coarse = _priced(request, reach, terms, 7)
    fine = _priced(request, 1.3 * reach, 2 * terms, 10)
    scales = request["market"]["spot"] ** np.array([1.0, 0.0, -1.0])
    variances, weights = _variances(model, first, 0, 10)
    lost = abs(weights @ _arriving(model, np.zeros(1, complex), first, variances)[:, 0] - 1)
    return fine, 2 * np.abs(fine - coarse) + (lost + 1e-11) * scales / variance ** (
        np.arange(3) / 2
    )
