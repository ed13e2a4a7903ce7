"""Prices under any one-factor model with curves and dividends, on a plain even grid in NumPy.

The value is sampled, stepped by FFT, and edited point by point. Only the model's exponent is the
library's. The result is of second order in the spacing, so two grids give a limit and its doubt.
"""

import math

import numpy as np
from scipy import fft, ndimage

import pricing
from tests.support.dense import schedule_times
from tests.support.markets import accrued


def _grid(request, process, points):
    """Log spots. A barrier lies halfway between two of them, on this grid and on one twice as fine."""
    contract, spot = request["contract"], request["market"]["spot"]
    jumps = process.jumps
    variance = (
        process.volatility**2 + 4 * jumps.compensator - 8 * jumps.exponent(np.array([0.5]))[0]
    )
    rate = min(-jumps.moments[0], jumps.moments[1] - 1, 8.0)
    reach = 12 / rate + 6 * math.sqrt(variance * contract["maturity"])
    names = [name for name in ("lower_barrier", "upper_barrier") if name in contract]
    levels = [math.log(contract[name] / spot) for name in names] or [0.0]
    coarse = 2 * reach / 2048
    if len(levels) == 2:
        coarse = (levels[1] - levels[0]) / math.ceil((levels[1] - levels[0]) / coarse)
    step = coarse * 2048 / points
    return levels[0] + step * (np.arange(points) + 0.5 - points // 2), step


def _read(values, x, step, at):
    places = ((at - x[0]) / step).clip(0, x.size - 1)
    return ndimage.map_coordinates(values, [places], order=5, mode="reflect")


def _walk(request, points, times, exercise):
    """The price. A call is carried in shares, so that it is bounded."""
    market, contract = request["market"], request["contract"]
    process = pricing.PriceRequest(**request).model.process()
    x, step = _grid(request, process, points)
    spots = market["spot"] * np.exp(x)
    call = contract["option_type"] == "call"
    unit = spots if call else np.ones(points)
    gain = (spots - contract["strike"]) * (1 if call else -1) / unit
    # The payoff's mean over each cell, less the mean's own blur away from the strike.
    past = (np.log(spots / contract["strike"]) / step).clip(-0.5, 0.5)
    values = gain.clip(0) + np.abs(np.gradient(gain)) * (0.5 - np.abs(past)) ** 2 / 2
    dead = (spots <= contract.get("lower_barrier", 0)) | (
        spots >= contract.get("upper_barrier", 1e300)
    )
    checks = schedule_times(contract.get("monitoring"), contract["maturity"])
    shares = np.arange(points + 1) / points
    z = call + 1j * math.pi / step * shares
    rates = process.jumps.exponent(z) - z * process.jumps.compensator
    rates += 0.5 * process.volatility**2 * z * (z - 1)
    decays = np.diff(accrued(market, "rate", "zero_rates", 1, times))
    growths = decays - np.diff(accrued(market, "dividend_yield", "zero_rates", 1, times))
    known = None
    for date in range(times.size - 1, 0, -1):
        time = times[date]
        if exercise[date] and time < times[-1]:
            values = np.maximum(values, gain)
        if np.isclose(checks, time, rtol=0, atol=1e-11).any():
            values = np.where(dead, contract.get("rebate", 0) / unit, values)
        due = [each for each in market.get("dividends", []) if abs(each["time"] - time) < 1e-11]
        if due:
            kept = math.prod(1 - each.get("fraction", 0) for each in due)
            left = (spots * kept - sum(each.get("amount", 0) for each in due)).clip(1e-200)
            dropped = _read(values, x, step, np.log(left / market["spot"]))
            if not call:  # near zero a put is linear in the spot
                a, b = points // 16, points // 8
                line = values[a] + (values[b] - values[a]) * (left - spots[a]) / (
                    spots[b] - spots[a]
                )
                dropped = np.where(left < spots[a], line, dropped)
            values = dropped
            values *= left / spots if call else 1
            if contract["type"] == "american":
                values = np.maximum(values, gain)
        span = np.array([time - times[date - 1], growths[date - 1], decays[date - 1]])
        if known is None or np.abs(span - known).max() > 1e-14:
            known = span
            factors = np.exp(span[0] * rates + span[1] * z - span[2] - 36 * shares**16)
        values = fft.irfft(fft.rfft(np.append(values, values[::-1])) * factors)[:points]
    return float(_read(values, x, step, np.zeros(1))[0]) * (market["spot"] if call else 1)


def _dates(request, *schedules):
    paid = [each["time"] for each in request["market"].get("dividends", [])]
    maturity = request["contract"]["maturity"]
    return np.unique(np.round(np.concatenate(([0, maturity], paid, *schedules)), 13))


def lattice_price(request, points=2**15):
    """A European, a Bermudan or a knock-out with its rebate paid at the hit; and the price's doubt."""
    contract = request["contract"]
    checks, chances = (
        schedule_times(contract.get(name), contract["maturity"])
        for name in ("monitoring", "exercise")
    )
    times = _dates(request, checks, chances)
    exercise = np.isclose(times[:, None], chances, rtol=0, atol=1e-11).any(axis=1)
    prices = [_walk(request, points // fewer, times, exercise) for fewer in (4, 2, 1)]
    older, newer = np.diff(prices)
    if abs(older) < 3 * abs(newer):  # not yet of second order
        return prices[2], 2 * max(abs(older), abs(newer))
    return prices[2] + newer / 3, max(abs(newer), abs(older) / 4)


def lattice_american(request, dates=256, points=2**13):
    """An American, from Bermudans with about these dates and with twice as many; and its doubt."""
    fixed = _dates(request)
    prices = []
    for parts, size in ((1, points // 2), (2, points), (4, 2 * points)):
        counts = parts * np.ceil(np.diff(fixed) / fixed[-1] * dates / 2).astype(int)
        gaps = zip(fixed[:-1], fixed[1:], counts, strict=True)
        times = np.append(0.0, np.concatenate([np.linspace(a, b, n + 1)[1:] for a, b, n in gaps]))
        prices.append(_walk(request, size, times, np.ones(times.size, bool)))
    older, newer = 2 * np.array(prices[1:]) - prices[:-1]
    contract, spot = request["contract"], request["market"]["spot"]
    now = (spot - contract["strike"]) * (1 if contract["option_type"] == "call" else -1)
    return max(newer, now), abs(newer - older)
