"""Delta and gamma, from five spots that share every path.

The spots lie close beside the scale on which the price bends, and on today's side of any level that
is watched now. The gap to a rule of lower order bounds what their spacing costs.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.core.problem import Problem
from pricing.core.process import NO_JUMPS, LevyJumps
from pricing.engines.monte_carlo.grid import Grid, dates_of, has_jumps, terms_of
from pricing.engines.monte_carlo.moves import deviation
from pricing.numerics.arrays import Floats

_FREQUENCIES = np.geomspace(1e-2, 1e7, 91)
_WAVES = np.asarray(1j * _FREQUENCIES, np.complex128)
# The spacing, as a share of the scale and of the spot.
_SHARES = (0.03, 0.4)
_SPACINGS = (1e-6, 0.1)
# A start is quiet while its mean variance is under this share of the life's.
_QUIET = 0.5
# How many deviations of the life a step blurs the volatility over, and the weight of what that hides.
_NEARBY = 0.2
_UNSEEN_GAMMA = 2.0  # fitted


class Stencil(NamedTuple):
    """Spots over today's, which is the first, and what to make of their values."""

    spots: Floats
    rules: Floats  # rows for the price, delta and gamma
    gaps: Floats  # and for what a rule of lower order would change


def _widths(problem: Problem, times: Floats) -> Floats:
    """The width of the log spot's peak at these times, from where its transform has decayed."""
    process = problem.process
    if law := process.factor:  # paths of low variance make a narrower peak than the mean one does
        rate = min(process.volatility**2, law.average(float(times.min())))
        # Far out the transform falls as an exponential, at this rate if there is no correlation.
        spike = (law.start + law.inflow * times) / (law.xi or 1e-300)
        return np.asarray(np.minimum(np.sqrt(rate * times), spike) / 2)
    variances = terms_of(problem).variance.total(times)
    if not has_jumps(problem):
        return np.sqrt(variances)
    decay = np.maximum.accumulate(-process.jumps.exponent(_WAVES).real)
    peak = 2 / np.interp(2 / times, decay, _FREQUENCIES)
    whole = np.sqrt(max(process.jumps.variance_rate, 0.0) * times)
    return np.asarray(np.sqrt(variances + np.clip(peak, whole / 1000, whole) ** 2))


def _peaks(problem: Problem, times: Floats) -> Floats:
    """Where that peak lies on these dates: at the forward, less what the jumps make up for."""
    grid = Grid(problem, np.ones(dates_of(problem).size - 1, np.int64))
    logs = np.log(grid.forwards(np.ones(1))[0, grid.at(times)])
    _, jumps, factor, _ = problem.process
    if jumps is NO_JUMPS:
        return np.asarray(logs - (factor.compensator * times if factor else 0.0))
    frequencies = 2 / _widths(problem, times).clip(min=_SPACINGS[0])
    shifts = jumps.exponent(np.asarray(1j * frequencies, np.complex128)).imag / frequencies
    return np.asarray(logs + (shifts - jumps.compensator) * times)


def _levels(problem: Problem) -> tuple[list[float], list[tuple[Floats | float, Floats]]]:
    """In currency: the levels that are watched now, and all with the times at which they leave a kink.

    A continuous level leaves one at each end of its window, at each dividend, and after a quiet start.
    """
    contract = problem.contract
    regions = [region for state in contract.states for region in state.observed]
    events = [(end, contract.times, contract.window) for each in regions for end in each[:2]]
    if contract.floor:
        events.append((contract.floor.level, None, contract.floor.window))
    if contract.reset and not problem.strike_follows_spot:
        events.append((contract.payoff.strike, *contract.reset))
    final = [end for state in contract.states for each in state.at_maturity for end in each[:2]]
    events += [(end, np.array([contract.maturity]), None) for end in final]
    now = []
    ahead = []
    terms, dates = terms_of(problem), dates_of(problem)
    totals = terms.variance.total(dates)
    is_quiet = totals < _QUIET * totals[-1] * dates / dates[-1]
    changes = np.append(terms.ex_dates, dates[is_quiet])
    for level, times, window in events:
        if times is not None:
            ahead.append((level, times))
            continue
        start, end = window or (0.0, contract.maturity)
        if not start:
            now.append(float(level))
        kinks = np.append(changes[(changes > start) & (changes <= end)], window or ())
        ahead.append((level, kinks[kinks > 0]))
    return [level for level in now if 0 < level < math.inf], ahead


def _scale(problem: Problem, now: Floats, ahead: list[tuple[Floats | float, Floats]]) -> float:
    """The least move of the log spot that changes the price's shape."""
    contract = problem.contract
    life = contract.maturity
    if contract.average and contract.average.strike is not None:
        life = sum(contract.average.window) / 3 or life
    scale = max(float(_widths(problem, np.array([life]))[0]), deviation(problem) / 10)
    for level, times in ahead:
        if times.size:
            logs = np.log(level / problem.spot)
            distances = np.fmin(np.abs(logs), np.abs(logs - _peaks(problem, times)))
            scale = min(scale, float(np.maximum(distances / 2, _widths(problem, times)).min()))
    if now.size:  # a drift or jumps leave a thinner layer at the level
        volatility = problem.process.volatility
        layer = volatility**2 / (abs(problem.rate - problem.dividend_yield) or math.inf) or scale
        rate, income, variance = problem.today
        if problem.terms and volatility and rate != income:
            layer = min(layer, variance / abs(rate - income))
        layer = min(layer, volatility * math.sqrt(life)) / (4 if has_jumps(problem) else 1)
        scale = min(scale, max(float(np.abs(np.log1p(now)).min()) / 2, layer))
    return scale


def unseen_bend(problem: Problem) -> Floats:
    """What paths can miss of the price, delta and gamma, over gamma, if the smile bends beside the spot.

    Gamma goes as one over the variance at the spot itself, where a step sees only a mean around it.
    Delta adds up gamma's error across that range.
    """
    surface = problem.process.surface
    if surface is None:
        return np.zeros(3)
    offsets = deviation(problem) * np.linspace(-_NEARBY, _NEARBY, 41)
    variances = surface.smiles[0].at(math.log(problem.spot) + offsets).clip(min=1e-8) ** 2
    share = _UNSEEN_GAMMA * abs(float(variances.mean() / variances[20]) - 1)
    return np.array([0.0, share * offsets[-1], share])


def drifts_onto_a_level(problem: Problem, step: float) -> bool:
    """Whether the drift between jumps outruns the diffusion to a watched level, in a step this long.

    A step drifts and then jumps, so every path hits, on every grid. In truth some jump clear first.
    """
    jumps = problem.process.jumps
    if jumps is NO_JUMPS or isinstance(jumps, LevyJumps) or problem.contract.reset:
        return False
    rate, income, variance = problem.today
    move = (rate - income - jumps.compensator) * step
    if move**2 < variance * step:
        return False
    distances = (math.log(level / problem.spot) for level in _levels(problem)[0])
    return any(min(move, 0.0) <= each <= max(move, 0.0) for each in distances)


def _rules(offsets: Floats, count: int) -> Floats:
    """The value and two derivatives at 0 of the polynomial through the first `count` offsets."""
    rules = np.zeros((3, offsets.size))
    rules[:, :count] = np.linalg.inv(np.vander(offsets[:count], increasing=True))[:3]
    rules[0] = offsets == 0
    return np.asarray(rules * [[1], [1], [2]])


def stencil(problem: Problem) -> Stencil:
    """The spots for this problem. A tighter tolerance sets them closer."""
    levels, ahead = _levels(problem)
    now = np.array(levels) / problem.spot - 1
    share = np.clip(3 * problem.tolerance**0.25, *_SHARES)
    # A lookback's spot may be on its record, and then has room on the paying side alone.
    is_over = (now > 0) | ((now == 0) & (problem.contract.payoff.side < 0))
    below = -now[~is_over].max(initial=-math.inf)
    above = now[is_over].min(initial=math.inf)
    spacing = min(np.clip(share * _scale(problem, now, ahead), *_SPACINGS), (below + above) / 6)
    offsets = np.array([0.0, 1, -1, 2, -2, 3, -3, 4, -4])
    fits = (offsets == 0) | ((offsets * spacing > -below) & (offsets * spacing < above))
    offsets = offsets[fits][:5]
    spacing *= 2 / np.abs(offsets).max()  # spots to one side reach no further than those to both
    units = spacing ** -np.arange(3.0)[:, None]
    rules = _rules(offsets, 5)
    lower = _rules(offsets, 4 if offsets.sum() else 3)
    return Stencil(1 + spacing * offsets, units * rules, units * (rules - lower))
