"""References for continuous events in windows, under Black-Scholes with one rate and one yield."""

import math

import numpy as np
from scipy.stats import norm


def _numbers(request):
    market, contract = request["market"], request["contract"]
    volatility = request["model"]["volatility"]
    drift = market["rate"] - market["dividend_yield"] - volatility**2 / 2
    return market["spot"], market["rate"], volatility, drift, contract["maturity"]


def _ends(schedule, maturity):
    return schedule.get("start", 0.0), schedule.get("end", maturity)


def _gauss(low, high, count=96):
    """Points and weights between these ends, along a new last axis."""
    points, weights = np.polynomial.legendre.leggauss(count)
    half = (np.asarray(high - low) / 2)[..., None]
    return np.asarray(low)[..., None] + half * (points + 1), half * weights


def partial_extremum(request):
    """A lookback or hindsight in a window (Heynen and Kat 1994), with maturity as a fixing too.

    The chance that no fixing passes a level is a double integral of the density with its image.
    """
    spot, rate, volatility, drift, maturity = _numbers(request)
    contract = request["contract"]
    start, end = _ends(contract["monitoring"], maturity)
    is_hindsight = contract["type"] == "hindsight"
    side = 1 if is_hindsight == (contract["option_type"] == "call") else -1
    record = contract.get("running_extremum", spot)
    if is_hindsight:
        record = side * max(side * record, side * contract["strike"])
    if not start:
        record = side * max(side * record, side * spot)
    drift *= side
    whole = volatility * math.sqrt(maturity)
    first, inside, last = volatility * np.sqrt([start, end - start, maturity - end])
    lowest = side * math.log(record / spot)
    # The chance turns sharply about the spot if the window starts soon, so the levels are split there.
    turn = max(lowest, 0.0)
    pieces = _gauss(lowest, turn), _gauss(turn, turn + abs(drift) * maturity + whole * (9 + whole))
    expected = record
    for level, weight in zip(*np.hstack(pieces), strict=True):
        x, chances = np.zeros(1), np.ones(1)
        if start:
            low = drift * start - 8 * first
            x, chances = _gauss(low, np.clip(level, low, low + 16 * first))
            chances = chances * norm.pdf(x, drift * start, first)
        centre = x + drift * (end - start)
        top = np.clip(level, centre - 8 * inside, centre + 8 * inside)
        y, weights = _gauss(centre - 8 * inside, top)
        gaps = (level - x[:, None]).clip(0) * (level - y).clip(0)
        weights = weights * norm.pdf(y, centre[:, None], inside) * -np.expm1(-2 * gaps / inside**2)
        if last:
            weights *= norm.cdf(level, y + drift * (maturity - end), last)
        passed = 1 - chances @ weights.sum(axis=1)
        expected += side * spot * math.exp(side * level) * weight * passed
    forward = spot * math.exp((rate - request["market"]["dividend_yield"]) * maturity)
    against = contract["strike"] if is_hindsight else forward
    return side * (expected - against) * math.exp(-rate * maturity)


def _trinomial(request, cells, steps):
    """`cells` lie between the spot and the barrier, or else the strike."""
    spot, rate, volatility, drift, maturity = _numbers(request)
    contract = request["contract"]
    level = contract.get("lower_barrier") or contract.get("upper_barrier") or contract["strike"]
    cell = abs(math.log(level / spot)) / cells
    places = np.arange(-(half := int(7 * volatility * maturity**0.5 / cell)), half + 1)
    length = maturity / steps
    spread, lean = volatility**2 * length / cell**2, drift * length / cell
    assert spread < 0.9
    odds = np.array([spread + lean, 2 - 2 * spread, spread - lean]) / 2 * math.exp(-rate * length)
    side = 1 if contract["option_type"] == "call" else -1
    gain = side * (spot * np.exp(cell * places) - contract["strike"])
    # How much of each node's cell is beyond the barrier.
    beyond = (np.sign(level - spot) * places - cells + 0.5).clip(0, 1) * ("knock" in contract)

    def steps_of(name):
        """The steps that a schedule holds, and those that it holds from just before."""
        schedule = contract.get(name, {"start": maturity, "count": 1})
        first, last = (round(time / length) for time in _ends(schedule, maturity))
        if count := schedule.get("count"):
            return {first + (last - first) * i // count for i in range(1, count + 1)}, ()
        return range(first, last + 1), range(first + 1, last + 1)

    checks, watched = steps_of("monitoring")
    chances, american = steps_of("exercise")
    rebate = contract.get("rebate", 0.0)
    past = np.log(spot / contract["strike"]) / cell + places
    option = gain.clip(0) + contract["strike"] * cell * (0.5 - np.abs(past)).clip(0) ** 2 / 2
    waiting = np.full(places.size, rebate)
    for step in range(steps, -1, -1):
        if step in chances:
            option = np.maximum(option, gain)
        if step in checks:
            hit = np.ceil(beyond) if step in watched else beyond
            waiting = waiting + hit * (option - waiting)
            if contract.get("knock") == "out":
                paid = np.full(places.size, rebate)
                if step in american:
                    paid = np.maximum(paid, gain)
                option = option + hit * (paid - option)
        if step:
            option, waiting = (np.convolve(each, odds, "same") for each in (option, waiting))
    return (waiting if contract.get("knock") == "in" else option)[half]


def trinomial_price(request, cells=12, steps=780):
    """A Bermudan or one barrier, with its dates on multiples of a step; and the price's doubt."""
    prices = [_trinomial(request, cells * k, steps * k * k) for k in (1, 2, 4)]
    older, newer = np.diff(prices)
    return prices[2] + newer / 3, max(abs(newer), abs(older) / 4)
