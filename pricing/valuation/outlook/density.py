"""The chance that the spot stays under a level on each of many dates, by one forward walk.

The density of the log spot is a Fourier series on a window. On each date it is multiplied by the
indicator of what lies under the level, exactly, on a grid that is too fine to alias. A cash dividend is
a change of variable. Mass that leaves the window's live range does not come back to a level, so it is only
counted. The error is the change between resolutions, in the worst of all the chances.

Tested against the multivariate normal law, a dense backward walk, and each engine's price of a touch.
"""

import functools
import itertools
import math

import numpy as np
from scipy.fft import irfft, rfft
from scipy.special import ndtr

from pricing.core.budget import Budget, OutOfTimeError
from pricing.core.contract import ResolvedContract, distinct
from pricing.core.problem import Problem
from pricing.core.states import Region, State
from pricing.engines import collocation
from pricing.engines.collocation.window import Window
from pricing.engines.deterministic.path import is_certain
from pricing.methods.convergence.refinement import weigh_changes
from pricing.methods.events import log_ratios
from pricing.methods.timeline import Timeline, resolve
from pricing.numerics.arrays import Complexes, Floats, Integers
from pricing.valuation.outlook.laws import OneFactor, TwoFactor

# The share of the wanted error that each of the window's four edges may cost.
_EDGE_SHARE = 0.02
_EDGES = 4
# Weights of the last changes between levels.
_WEIGHTS = (0.5, 3.0)  # fitted
# Changes that fall by less than this may yet grow, as a spike of the density parts from a level.
_FALLING = 0.8

# The rest set how the work goes, and are no part of an error estimate.
# Grid points for each term. A product with the indicator's 2·terms then does not alias.
_PADDING = 4
# A filter, exp(-depth·share^order) at each share of the last term, keeps a spike from ringing.
_FILTER_DEPTH = 25.0
_FILTER_ORDER = 12
# The samples round a point from which it is interpolated.
_TAPS = np.arange(-3, 5)
# A ramp crosses the lower margin in this many of its deviations.
_RAMP = 12.0
# Forecasts for one point of one row on one date, and the most seconds that are forecast for all levels.
_SECONDS_PER_POINT = 3e-8
_BYTES_PER_POINT = 300.0
_MOST_SECONDS = 1.5


class _Grid:
    """One period of the series."""

    def __init__(self, window: Window, terms: int) -> None:
        self.window = window
        self.size = _PADDING * terms
        self._width = window.top - window.bottom
        self._z = -2j * math.pi / self._width * np.arange(2 * terms)
        self.z: Complexes = self._z[:terms].astype(np.complex128)
        self.under = functools.lru_cache(4)(self._under)
        self.drop = functools.lru_cache(2)(self._drop)

    def _under(self, level: float) -> Floats:
        """The indicator of the live range under a level, as far as the series can see it."""
        low, high = self.window.low - self.window.bottom, level - self.window.bottom
        z = self._z[1:]
        integrals = np.append(high - low, (np.exp(z * high) - np.exp(z * low)) / z)
        samples: Floats = irfft(integrals / self._width, self.size, norm="forward")
        return samples

    def _drop(self, amount: float) -> tuple[Integers, Floats]:
        """For each point, the samples before a dividend that give the density after it, and their weights."""
        bottom, low, _, top, *_ = self.window
        cell = self._width / self.size
        after = bottom + cell * np.arange(self.size)
        before = np.logaddexp(after, math.log(amount))
        places, offsets = np.divmod((before.clip(max=top) - bottom) / cell, 1.0)
        gaps = offsets - _TAPS[:, None]
        weights = np.array(
            [gaps[tap != _TAPS].prod(axis=0) / (tap - _TAPS[tap != _TAPS]).prod() for tap in _TAPS]
        )
        ramp = ndtr(_RAMP * ((after - bottom) / (low - bottom) - 0.5))
        weights *= np.exp(after - before) * ramp * (before < top)
        return (places.astype(np.int64) + _TAPS[:, None]) % self.size, weights


def _walk(
    law: OneFactor | TwoFactor,
    level: int,
    timeline: Timeline,
    tests: list[list[float]],
    budget: Budget,
) -> Floats:
    """The chance of passing each test. `tests` has the logs of each step's levels."""
    terms, rows = law.size(level)
    points = _PADDING * terms * rows
    budget.require(_SECONDS_PER_POINT * points * len(tests), _BYTES_PER_POINT * points)
    grid = _Grid(law.window, terms)
    bottom, low, high, top, *_ = law.window
    start, step = law.motion(level, grid.z, budget)
    coefficients: Complexes = np.outer(start, np.exp(-bottom * grid.z)).astype(np.complex128)
    fading = np.exp(-_FILTER_DEPTH * (np.arange(terms) / terms) ** _FILTER_ORDER)
    above = grid.under(top) - grid.under(high)
    alive, risen = 1.0, 0.0
    chances: list[float] = []
    for index, levels in enumerate(tests):
        coefficients = step(coefficients, index)
        if not law.is_smooth:
            coefficients *= fading
        samples = irfft(coefficients, grid.size, norm="forward")
        if timeline.dividends is not None and (amount := timeline.dividends[index + 1]):
            places, weights = grid.drop(amount)
            samples = (samples[:, places] * weights).sum(axis=1)
        masses = samples.sum(axis=0) / grid.size
        risen += masses @ above
        edge = high
        for each in levels:
            if each <= high:
                cut = max(min(each, edge), low)
                alive -= risen + masses @ (grid.under(edge) - grid.under(cut))
                edge, risen = cut, 0.0
            if each < low:
                return np.append(chances, np.zeros(sum(map(len, tests)) - len(chances)))
            chances.append(alive)
        coefficients = rfft(samples * grid.under(edge), norm="forward")[:, :terms]
    return np.array(chances)


def _digital(problem: Problem, times: Floats, levels: Floats) -> ResolvedContract:
    """A contract that has these dates and levels, from which to take the steps and the window."""
    maturity = problem.contract.maturity
    dates = distinct(times)
    lowest = np.full(dates.size, math.inf)
    np.minimum.at(lowest, dates.searchsorted(times), levels)
    final = Region(0.0, float(levels[times == maturity].max(initial=0.0)) or math.inf, problem.spot)
    return ResolvedContract(maturity, (State((final,), (Region(lowest, math.inf),)),), dates)


def survival(
    problem: Problem, times: Floats, levels: Floats, wanted: float, budget: Budget
) -> tuple[Floats, Floats] | None:
    """The chance of having stayed under each level so far, and its error; None if there is no walk.

    The problem has no interest. The times are in order, and some level is finite.
    """
    if problem.process.surface or is_certain(problem):
        return None
    tested = levels < math.inf
    times = times[tested]
    problem = problem._replace(contract=_digital(problem, times, levels[tested]), tolerance=wanted)
    if problem.process.factor and collocation.ENGINE.declines(problem):
        return None
    timeline = resolve(problem)
    lost = _EDGE_SHARE * wanted
    law = (
        TwoFactor(problem, timeline, lost) if problem.process.factor else OneFactor(timeline, lost)
    )
    steps = timeline.times.searchsorted(times).tolist()
    tests: list[list[float]] = [[] for _ in range(steps[-1])]
    for step, log in zip(steps, log_ratios(levels[tested], problem.spot).tolist(), strict=True):
        tests[step - 1].append(log)
    budget.allowance = _MOST_SECONDS
    found: list[Floats] = []
    best, error = None, math.inf
    for level in itertools.count():
        try:
            found.append(_walk(law, level, timeline, tests, budget))
        except (OutOfTimeError, MemoryError):
            break
        if len(found) < (2 if law.is_smooth else 3):
            continue
        latest = float(weigh_changes(found, _WEIGHTS).max()) + _EDGES * lost
        changes = np.abs(np.diff(found[-3:], axis=0)).max(axis=1)
        if latest < error and (changes[-1] <= max(_FALLING * changes[0], lost) or law.is_smooth):
            best, error = found[-1], latest
        if error <= wanted:
            break
    if best is None:
        return None
    passed = tested.cumsum()
    return np.append(1.0, best)[passed], np.where(passed > 0, error, 0.0)
