"""The generator under local volatility, on continuous elements.

With a = σ²/2, the equation is divided by a before it is tested:  u_t/a = u'' - u' + (g·u' - r·u)/a.
So the volatility is only a weight in the integrals, and is never differentiated.
"""

import functools
import math

import numpy as np

from pricing.core.problem import Problem
from pricing.core.surface import Smile, Surface
from pricing.engines.galerkin.levels import Schedule, Stepper
from pricing.engines.galerkin.market import Stretch
from pricing.engines.galerkin.one_factor import OneFactor
from pricing.methods.local_bounds import at_highest
from pricing.methods.timeline import Timeline
from pricing.numerics.arrays import EPSILON, Floats
from pricing.numerics.contour_step import Step, factorise, take_steps, talbot_rule
from pricing.numerics.elements import Elements

# The weights of the last two changes between levels.
_WEIGHTS = (0.05, 2.0)  # fitted
# The poles of a step at the first level. Each level adds one, until rounding stops the gain.
_FIRST_POLES = 7
_MOST_POLES = 13
_ROUNDINGS_IN_A_STEP = 5.0  # fitted
_CONDITIONING = 15.0


def steps_in_a_year(problem: Problem, surface: Surface) -> float:
    """How many steps keep the drift of each under its diffusion, so that the contour holds the spectrum."""
    growth = abs(problem.rate - problem.dividend_yield)
    if terms := problem.terms:
        growth = float(np.abs(terms.rate.at(terms.dates) - terms.income.at(terms.dates)).max())
    volatilities = np.concatenate([smile.volatilities for smile in surface.smiles])
    halves = [float(volatility) ** 2 / 2 for volatility in (volatilities.min(), volatilities.max())]
    return max((growth + half) ** 2 / half if half else math.inf for half in halves)


def _breaks(smile: Smile) -> Floats:
    """The knots, and enough points between them that no piece's volatility changes by a factor over √2."""
    logs = np.log(smile.volatilities)
    parts = np.ceil(np.abs(np.diff(logs)) / math.log(math.sqrt(2)))
    breaks = [smile.knots]
    for at in np.flatnonzero(parts > 1).tolist():
        shares = np.linspace(0.0, 1.0, int(parts[at]) + 1)[1:-1]
        rise = logs[at + 1] - logs[at]
        width = smile.knots[at + 1] - smile.knots[at]
        breaks.append(smile.knots[at] + width * np.expm1(rise * shares) / np.expm1(rise))
    return np.concatenate(breaks)


class Generator:
    """The generator on one set of elements, under one smile."""

    readings = np.ones((1, 1))

    def __init__(self, space: Elements, smile: Smile, level: int) -> None:
        self._space = space
        self._rule = talbot_rule(min(_FIRST_POLES + level, _MOST_POLES))
        shapes = self._shapes = np.roll(space.continuous_shapes(), -2, axis=2).copy()
        slopes = space.inner_slope @ shapes
        transposed = shapes.transpose(0, 2, 1)
        tests = transposed @ space.weighted(lambda x: 2 / smile.at(x) ** 2, _breaks(smile))
        self._tests = np.dstack((tests, tests @ space.constant().reshape(space.count, -1, 1)))
        self._mass = tests @ shapes
        self._drift = tests @ slopes
        self._diffusion = -(slopes.transpose(0, 2, 1) + transposed) @ slopes
        # A calendar's steps have only a few lengths.
        self._step = functools.lru_cache(6)(self._factorise)

    def _factorise(self, rate: float, growth: float, length: float) -> Step:
        operator = length * (self._diffusion + growth * self._drift - rate * self._mass)
        matrices = self._mass, operator, self._tests, self._shapes
        return Step(*factorise(*matrices, self._rule, self._space.closed))

    def advance(self, values: Floats, stretch: Stretch, steps: int, inflow: float) -> Floats:
        length = stretch.length / steps
        step = self._step(stretch.rate, stretch.growth, length)
        return take_steps(*step, values, length * inflow, steps)


class LocalFactor(OneFactor):
    """What the solver needs of a local volatility. The timeline's own variances serve as a scale."""

    def __init__(self, timeline: Timeline, problem: Problem, tolerance: float, lost: float) -> None:
        surface = problem.process.surface
        assert surface is not None
        super().__init__(at_highest(timeline, surface), tolerance, lost)
        self._timeline = timeline
        self.deviation = math.sqrt(timeline.life.variance)
        least_steps = steps_in_a_year(problem, surface)
        self.schedule = Schedule(2, 1.3, 0.5, 0.5, 0.0, least_steps, 1.2, _WEIGHTS)

    def rounding(self, cell: float) -> float:
        """What rounding costs. Hats and bubbles are far better conditioned than Legendre's polynomials."""
        life = self._timeline.life
        steps = self._timeline.times.size + life.length * self.schedule.least_steps
        return EPSILON * (
            _ROUNDINGS_IN_A_STEP * steps + life.variance / (_CONDITIONING * cell) ** 2
        )

    def cost(self, space: Elements, level: int, stretches: int, steps: int) -> tuple[float, float]:
        """A forecast of one level's seconds and bytes."""
        entries = (_FIRST_POLES + level) * space.size * space.terms
        fresh = min(stretches, 12)
        seconds = 1e-3 + fresh * 1e-9 * entries * space.terms + 1e-5 * stretches
        return seconds + 1.5e-9 * entries * steps, 150.0 * entries

    def generator(self, space: Elements, level: int, stretch: Stretch) -> Stepper:
        assert stretch.smile is not None
        return Generator(space, stretch.smile, level)


@functools.cache
def warm() -> None:
    """Compile the contour's kernels, or load them."""
    space = Elements(np.array([0.0, 1.0]), 3, (True, False))
    generator = Generator(space, Smile(np.zeros(1), np.ones(1)), 0)
    generator.advance(np.ones((3, 1)), Stretch(1.0, 0.0, 0.0, 1.0, None, None), 1, 0.0)
