"""Seeded Asians, and independent prices for them. Each reference returns its values and their uncertainty."""

import math

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import ndtr
from scipy.stats import poisson

from pricing import PriceRequest
from tests.support.markets import accrued, with_terms
from tests.support.trades import changed, log_uniform, pick, trade


def asian(option_type="call", **terms):
    """A one-year option on twelve fixings, struck at the spot. A strike of None floats."""
    return changed(trade("asian", option_type, **{"fixings": {"count": 12}} | terms), "contract")


def random_asian(seed, model, most, average="arithmetic"):
    """With up to `most` fixings after today, and often one today, a past, curves and dividends."""
    rng = np.random.default_rng([seed, 71])
    maturity = pick(rng, log_uniform(rng, 0.01, 10), rng.uniform(0.2, 2))
    count = int(rng.integers(1, most + 1))
    gaps = pick(rng, np.ones(count), rng.uniform(0.2, 1, count))
    gaps[0] *= pick(rng, 1, 1, 0.1, 10)
    times = gaps.cumsum() / gaps.cumsum()[-1] * maturity * pick(rng, 1, 1, rng.uniform(0.5, 0.98))
    spread = 0.25 * math.sqrt(maturity)
    terms = {
        "maturity": maturity,
        "average": average,
        "fixings": {"times": pick(rng, [], [], [0.0]) + times.tolist()},
        "strike": pick(rng, None, None, 100.0, *(100 * np.exp(spread * rng.normal(size=2)))),
    }
    if rng.random() < 0.5:
        terms["past_count"] = int(rng.integers(1, 3 * count + 1))
        terms["past_average"] = 100 * math.exp(0.5 * spread * rng.normal())
    market = {"rate": rng.uniform(-0.02, 0.1), "dividend_yield": rng.uniform(0, 0.06)}
    request = asian(pick(rng, "call", "put"), model=model(rng), market=market, **terms)
    return with_terms(request, seed, cash=False) if rng.random() < 0.5 else request


class Sheet:
    """A request with listed times, as steps that each end on a fixing or at maturity."""

    def __init__(self, request):
        market, contract = request["market"], request["contract"]
        self.model, self.spot = request["model"], market["spot"]
        self.strike = contract.get("strike")
        self.side = 1 if contract["option_type"] == "call" else -1
        self.is_geometric = contract.get("average") == "geometric"
        maturity, schedule = contract["maturity"], contract["fixings"]
        times = schedule.get("times") or np.linspace(0, maturity, schedule["count"] + 1)[1:]
        count = len(times) + contract.get("past_count", 0)
        self.past, self.past_average = 1 - len(times) / count, contract.get("past_average", 1)
        dates = np.unique([0, *times, *([maturity] if self.strike is None else [])])
        self.today, *self.weights = np.isin(dates, times) / count
        logs = accrued(market, "rate", "zero_rates", 1, dates)
        logs -= accrued(market, "dividend_yield", "zero_rates", 1, dates)
        for each in market.get("dividends", []):
            logs += math.log1p(-each["fraction"]) * (dates >= each["time"])
        self.lengths, self.growths = np.diff(dates), np.diff(logs)
        self.variances = np.diff(accrued(self.model, "volatility", "volatilities", 2, dates))
        self.discount = math.exp(-accrued(market, "rate", "zero_rates", 1, np.array(maturity)))
        self.jumps = PriceRequest.model_validate(request).model.process().jumps

    def exponent(self, step, z):
        """log E[exp(z·X)] for a step of a Lévy model."""
        jumps = self.jumps.exponent(z) - z * self.jumps.compensator
        diffusion = self.variances[step] / 2 * z * (z - 1)
        return z * self.growths[step] + diffusion + self.lengths[step] * jumps

    def normals(self, step):
        """The masses, means and deviations of a step under Black-Scholes or Merton."""
        rate, mean, stdev = (self.model.get(f"jump_{n}", 0) for n in ("intensity", "mean", "stdev"))
        rate *= self.lengths[step]
        counts = np.arange(int(rate + 9 * math.sqrt(rate)) + 10 if rate else 1)
        drift = self.growths[step] - self.variances[step] / 2
        drift -= rate * math.expm1(mean + stdev**2 / 2)
        stdevs = np.sqrt(self.variances[step] + counts * stdev**2)
        return zip(poisson.pmf(counts, rate), drift + counts * mean, stdevs, strict=True)


def _black(side, scale, strike, mean, stdev):
    """E[side·(scale·exp(X) - strike)]⁺ for a normal X and a scale of either sign."""
    forward = scale * math.exp(mean + stdev**2 / 2)
    with np.errstate(all="ignore"):
        d = side * np.sign(scale) * (np.log(forward / strike) / stdev + stdev / 2)
        value = side * (forward * ndtr(d) - strike * ndtr(d - side * np.sign(scale) * stdev))
    return np.where(forward * strike > 0, value, (side * (forward - strike)).clip(0))


def _nested(sheet, spot, density):
    """The trapezoidal rule over each step but the last, which is Black's formula."""
    fixed = np.log if sheet.is_geometric else np.asarray
    spots, chances = np.array([spot]), np.ones(1)
    sums = sheet.past * fixed(sheet.past_average) + sheet.today * fixed(spots)
    for step, weight in enumerate(sheet.weights[:-1]):
        normals = [each for each in sheet.normals(step) if each[0] > 1e-15]
        spacing = math.sqrt(sheet.variances[step:].min()) / density
        low = min(mean - math.sqrt(70 + 2 * math.log(p)) * s for p, mean, s in normals)
        high = max(mean + s * s + math.sqrt(70 + 2 * math.log(p)) * s for p, mean, s in normals)
        x = np.arange(low, high, spacing)
        masses = sum(p / s * np.exp(-(((x - mean) / s) ** 2) / 2) for p, mean, s in normals)
        chances = np.outer(chances, masses * spacing / math.sqrt(2 * math.pi)).ravel()
        spots = np.outer(spots, np.exp(x)).ravel()
        sums = sums.repeat(x.size) + weight * fixed(spots)
    weight, side, total = sheet.weights[-1], sheet.side, 0.0
    for p, mean, s in sheet.normals(-1):
        if not sheet.is_geometric and sheet.strike is None:
            value = _black(side, (1 - weight) * spots, sums, mean, s)
        elif not sheet.is_geometric:
            value = _black(side, weight * spots, sheet.strike - sums, mean, s)
        elif sheet.strike is not None:
            scale = np.exp(sums) * spots**weight
            value = _black(side, scale, sheet.strike, weight * mean, weight * s)
        elif weight == 1:  # the average is the final spot
            value = 0 * spots
        else:  # exp(weight·X) is taken out as a change of measure
            tilt, rest = math.exp(weight * mean + (weight * s) ** 2 / 2), 1 - weight
            moved = rest * (mean + weight * s * s)
            value = tilt * _black(side, spots, np.exp(sums) * spots**weight, moved, rest * s)
        total += p * (chances @ value)
    return sheet.discount * total


def nested_quadrature(request):
    """Price, delta and gamma under Black-Scholes or Merton, for up to three steps."""
    sheet = Sheet(request)
    step = 0.01 * sheet.spot * min(math.sqrt(sheet.variances.min()), 0.2)

    def greeks(density, step):
        v = [_nested(sheet, sheet.spot + move * step, density) for move in (-2, -1, 0, 1, 2)]
        delta = np.dot(v, [1, -8, 0, 8, -1]) / (12 * step)
        return np.array([v[2], delta, np.dot(v, [-1, 16, -30, 16, -1]) / (12 * step**2)])

    fine = greeks(5, step)
    noise = 1e-13 * (sheet.spot + fine[0]) / step ** np.arange(3)
    return fine, 3 * np.abs(fine - greeks(3.3, 2 * step)) + noise


def _binned(sheet, size):
    """The law of the sum of fixings on one wide grid, with linear binning and a little added variance."""
    width, floats = 24.0 + 12 * sheet.variances.sum(), sheet.strike is None
    spacing = width / size
    y = spacing * np.arange(size) - 0.6 * width
    z = -2j * math.pi / width * np.arange(size // 2 + 1)
    past = sheet.past * sheet.past_average / sheet.spot
    if floats:
        steps = list(enumerate([past + sheet.today, *sheet.weights[:-1]]))
        strike, known, scale = 1.0, sheet.weights[-1], math.exp(sheet.growths.sum())
    else:
        steps = list(enumerate(sheet.weights))[::-1]
        strike, known, scale = sheet.strike / sheet.spot - past, sheet.today, 1.0
    sums, masses, mean = np.zeros(1), np.ones(1), 0.0
    for step, weight in steps:
        if not weight:
            continue
        cells, parts = np.divmod((np.log(sums + weight) - y[0]) / spacing, 1)
        cells = cells.astype(int)
        binned = np.bincount(cells % size, masses * (1 - parts), size)
        binned += np.bincount((cells + 1) % size, masses * parts, size)
        # Binning adds a variance of its own, which the added one makes up to six squared spacings.
        added = (6 - masses @ (parts * (1 - parts))) * spacing**2
        moved = (
            sheet.exponent(step, 1 - z) - sheet.growths[step] if floats else sheet.exponent(step, z)
        )
        masses = np.fft.irfft(np.fft.rfft(binned) * np.exp(moved + added / 2 * z * z))
        sums = np.exp(y)
        mean = (mean + weight) * math.exp(-sheet.growths[step] if floats else sheet.growths[step])
    put = masses @ _black(-1, sums, strike - known, 0.0, 2 * spacing)
    is_put = (sheet.side < 0) != floats
    return sheet.spot * sheet.discount * scale * (put if is_put else put + mean + known - strike)


def plain_walk(request, size=2**15):
    """An arithmetic Asian's price under a Lévy model, extrapolated from three second-order grids."""
    sheet = Sheet(request)
    variance = sheet.variances.sum() + sheet.jumps.variance_rate * sheet.lengths.sum()
    if variance < 1e-3 * sheet.lengths.size:  # the added variance must be far under the law's own
        size *= 8
    coarse, middle, fine = (_binned(sheet, size // share) for share in (4, 2, 1))
    first, second = (4 * middle - coarse) / 3, (4 * fine - middle) / 3
    # Next to a spike the error is of first order, and then the plain values fall by only half.
    slow = abs(fine - middle) if abs(middle - coarse) < 3 * abs(fine - middle) else 0.0
    return second + (second - first) / 15, abs(second - first) + 3 * slow + 1e-9 * sheet.spot


def _riccati(sheet, loads):
    """log E[exp(Σ load·X)] under Heston or Bates, with no closed form and so no branch to choose."""
    model, size = sheet.model, loads.shape[1]
    rate, mean, stdev = (model.get(f"jump_{name}", 0) for name in ("intensity", "mean", "stdev"))

    def slopes(_, state, z):
        b = state[:size]
        pull = model["kappa"] - model["rho"] * model["xi"] * z
        db = model["xi"] ** 2 / 2 * b * b - pull * b + z * (z - 1) / 2
        return np.append(db, model["kappa"] * model["theta"] * b)

    state = np.zeros(2 * size, complex)
    for z, years in zip(loads[::-1], sheet.lengths[::-1], strict=True):
        state = solve_ivp(slopes, (0, years), state, "DOP853", args=(z,), rtol=1e-11, atol=1e-12).y
        state = state[:, -1]
    jumps = np.expm1(loads * mean + (loads * stdev) ** 2 / 2)
    jumps -= loads * math.expm1(mean + stdev**2 / 2)
    rest = rate * sheet.lengths @ jumps + sheet.growths @ loads
    return model["v0"] * state[:size] + state[size:] + rest


def lewis_geometric(request, panels=40):
    """A geometric Asian's price, delta and gamma, from E[min(G, other)] on a line, with no numeraire."""
    sheet = Sheet(request)
    floats = sheet.strike is None
    nodes, rule = np.polynomial.legendre.leggauss(24)
    reach = 150 / math.sqrt(sheet.lengths.sum())
    ends = np.unique([0, *np.geomspace(0.2, 4 * reach, 16), *np.linspace(0, 4 * reach, panels)])
    u = (ends[:-1, None] + np.outer(np.diff(ends), nodes + 1) / 2).ravel()
    rule = np.outer(np.diff(ends), rule / 2).ravel() / (math.pi * (u * u + 0.25))
    z = np.append(0.5 + 1j * u, [0, 1])
    loads = np.outer(np.cumsum(sheet.weights[::-1])[::-1], z) + floats * (1 - z)
    if "v0" in sheet.model:
        logs = _riccati(sheet, loads)
    else:
        logs = sum(sheet.exponent(step, row) for step, row in enumerate(loads))
    logs += z * (sheet.past * math.log(sheet.past_average / sheet.spot) + math.log(sheet.spot))
    logs += (1 - z) * math.log(sheet.spot if floats else sheet.strike)
    power = z * (1 - sheet.past) + floats * (1 - z)
    terms = np.array([z**0, power / sheet.spot, power * (power - 1) / sheet.spot**2])
    terms *= sheet.discount * np.exp(logs)
    received = terms[:, -1 if (sheet.side > 0) != floats else -2]
    tail = np.abs(terms[:, :-2] * rule)[:, u > 2 * reach].sum(axis=1)
    values = (received - terms[:, :-2] @ rule).real
    return values, 30 * tail + 1e-9 * sheet.spot ** (1.0 - np.arange(3)) * reach ** np.arange(3)


def simulated(request, paths=200_000):
    """An arithmetic Asian under Black-Scholes or variance gamma, with the geometric one as control."""
    sheet, rng = Sheet(request), np.random.default_rng(0)
    model = sheet.model
    logs = np.full(paths, math.log(sheet.spot))
    mean = sheet.past * sheet.past_average + sheet.today * np.exp(logs)
    log_mean = sheet.past * math.log(sheet.past_average) + sheet.today * logs
    for step, weight in enumerate(sheet.weights):
        years, variance = sheet.lengths[step], sheet.variances[step]
        logs += sheet.growths[step] - variance / 2 - sheet.jumps.compensator * years
        if "nu" in model:
            clock = rng.gamma(years / model["nu"], model["nu"], paths)
            logs += model["theta"] * clock
            variance = model["sigma"] ** 2 * clock
        logs += np.sqrt(variance) * rng.normal(size=paths)
        mean, log_mean = mean + weight * np.exp(logs), log_mean + weight * logs
    averages = np.array([mean, np.exp(log_mean)])
    gains = np.exp(logs) - averages if sheet.strike is None else averages - sheet.strike
    own, control = sheet.discount * (sheet.side * gains).clip(0)
    values, doubts = lewis_geometric(request)
    return (own - control).mean() + values[0], 4.5 * (own - control).std() / paths**0.5 + doubts[0]
