"""The generator under stochastic volatility: elements in x, and collocation in the variance."""

import functools
import math

import numpy as np

from pricing.core.variance import SquareRoot
from pricing.engines.galerkin.levels import RationalStepper, Schedule, Stepper
from pricing.engines.galerkin.market import Stretch
from pricing.methods.timeline import Timeline
from pricing.methods.variance_axis import VarianceAxis
from pricing.methods.variance_tails import chernoff_window
from pricing.numerics.arrays import EPSILON, Complexes, Floats
from pricing.numerics.element_jumps import landing_points, normal_landings
from pricing.numerics.element_systems import ElementSystem
from pricing.numerics.elements import Elements, gauss_points
from pricing.numerics.rational_step import SOLVES, Solve

# The weights of the last two changes between levels.
_WEIGHTS = (0.25, 2.2)  # fitted
# Where the correlation is within this of ±1, the density has a sharp edge, and levels gain little.
_EDGE_WIDTH = 0.12  # fitted
_EDGE_WEIGHTS = (0.5, 2.0, 3.0)  # fitted
# An error in the price waves at least so many radians in a deviation, which the Greeks show.
_GREEK_WEIGHT = 2.0  # fitted
# A jump in the variance of more than this many times its mean has a chance of 1e-11.
_LARGEST_JUMP = 25.0
# A step holds under one jump on average, so each round gains a factor of five and these reach rounding.
_MOST_ROUNDS = 24
# The variances' map: the range of its width, over the usual variance, and its offset.
_WIDTHS = 0.02, 2.0
_OFFSET = 0.15


def _variances(law: SquareRoot, level: int) -> int:
    """How many nodes. A strong correlation tilts the payoff's kink across them.

    The error of a layer at zero changes sign with each node, so the counts are odd and even in turn.
    """
    return 17 + 4 * level + level % 2 + round(30 * max(abs(law.rho) - 0.7, 0.0))


def _jump_sizes(law: SquareRoot, level: int) -> tuple[Floats, Floats]:
    """The variance's jumps and their chances: a rule in their root, which is smooth and has light tails."""
    if not law.variance_jump:
        return np.zeros(1), np.ones(1)
    roots, weights = gauss_points(np.array([0.0, math.sqrt(_LARGEST_JUMP)]), 16 + 4 * level)
    weights *= roots * np.exp(-(roots**2))
    return law.variance_jump * roots**2, weights / weights.sum()


def _jump_matrices(
    space: Elements, law: SquareRoot, axis: VarianceAxis, level: int, slack: float
) -> tuple[Floats, Floats]:
    """A jump as a short sum of products, of a matrix on the elements and one on the variances.

    Each size of the variance's jump gives one product. The landings of the spot differ little from one
    size to the next, so a few principal components hold them all, to within `slack`.
    """
    sizes, chances = _jump_sizes(law, level)
    roots = np.sqrt(chances)[:, None, None]
    landings = roots * normal_landings(space, law.mean + law.slope * sizes, law.stdev)
    rises = roots * np.array([axis.interpolation(axis.nodes + size).T for size in sizes])
    rows = landings.reshape(sizes.size, -1)
    squares, components = np.linalg.eigh(rows @ rows.T)
    kept = components[:, squares > slack * squares[-1]].T
    return np.hstack(list(np.tensordot(kept, landings, 1))), np.tensordot(kept, rises, 1)


class Generator(RationalStepper):
    """The generator on one set of elements and variances."""

    def __init__(
        self,
        space: Elements,
        law: SquareRoot,
        axis: VarianceAxis,
        level: int,
        slack: float,
        probes: Floats,
    ) -> None:
        """Each solve may leave out jumps worth this `slack`. Values are read at the `probes`."""
        super().__init__(space)
        self._axis = axis
        self._law = law
        self._slack = slack
        self.readings = axis.interpolation(probes)
        self._system = ElementSystem(space)
        if law.intensity:
            self._landings, self._rises = _jump_matrices(space, law, axis, level, slack)

    def _after_a_jump(self, values: Floats) -> Floats:
        return self._landings @ (values @ self._rises).reshape(-1, values.shape[1])

    def resolvent(self, stretch: Stretch, length: float) -> Solve:
        """The inverse of 1 - length·generator. Jumps fill the matrix, so they are added by iteration."""
        law = self._law
        axis = self._axis
        variances = axis.nodes
        identity = np.eye(variances.size)
        of_value = axis.generator - (stretch.rate + law.intensity + 1 / length) * identity
        of_slope = np.diag(stretch.growth - law.compensator - variances / 2) + axis.mixed
        of_curvature = np.diag(variances / 2)
        between_jumps = self._system.factorise(
            -length * np.array([of_value, of_slope, of_curvature])
        )
        if not law.intensity:
            return between_jumps
        jumps = length * law.intensity

        def solve(values: Floats) -> Floats:
            found = between_jumps(values + jumps * self._after_a_jump(values))
            change = found - values
            for _ in range(_MOST_ROUNDS):
                arrivals = jumps * self._after_a_jump(change)
                if not np.abs(arrivals).max() > self._slack:
                    break
                change = between_jumps(arrivals)
                found += change
            return found + arrivals

        return solve


class TwoFactor:
    """What the solver needs of a square-root variance."""

    error = 0.0

    def __init__(
        self, timeline: Timeline, law: SquareRoot, tolerance: float, lost: float, distance: float
    ) -> None:
        """`lost` is the chance of leaving the window, and `tolerance` is for a contract of size one.

        `distance` is that from the spot to a continuous barrier.
        """
        self._timeline = timeline
        self._law = law = law.mirrored() if timeline.events.mirrored else law
        self._tolerance = tolerance
        self.window = chernoff_window(timeline, law, lost)
        self.deviation = math.sqrt(timeline.life.variance)
        self.least_frequency = _GREEK_WEIGHT / self.deviation  # of an error
        # The nearer a barrier, the lower the variance at which the spot can no longer reach it.
        self._shape = float(np.clip(1.5 * distance / self.deviation, *_WIDTHS)), _OFFSET
        # Levels are dear, so they lie close. The elements are continuous, and need a thin layer.
        weights = _EDGE_WEIGHTS if law.xi and abs(law.rho) > 1 - _EDGE_WIDTH else _WEIGHTS
        self.schedule = Schedule(1, 1.4, 0.04, 0.5, 3.0, law.intensity, 1.3, weights)

    def exponents(self, frequencies: Floats, date: int) -> Complexes:
        """The log of the characteristic function on this date, less the forward's growth."""
        exponents: Complexes = self._law.exponent(1j * frequencies, self._timeline.times[date])
        return exponents

    def prepare(self, scale: float) -> None:
        """The law is used as it is."""

    def rounding(self, cell: float) -> float:
        """What rounding costs, where the polynomials resolve this distance."""
        life = self._timeline.life
        return EPSILON * (1 + abs(life.growth) / cell + life.variance / cell**2)

    def cost(self, space: Elements, level: int, stretches: int, steps: int) -> tuple[float, float]:
        """A forecast of one level's seconds and bytes."""
        law = self._law
        block = space.terms * _variances(law, level)
        entries = space.count * block**2
        seconds = 2e-3 + stretches * entries * (6e-9 + 6e-11 * block)
        each = 7e-5 + 4e-10 * entries
        memory = 50.0 * entries
        if law.intensity:
            sizes = _jump_sizes(law, level)[0].size
            pairs = landing_points(space, law.stdev) ** 2
            seconds += 1.5e-8 * sizes * pairs
            each = 2 * (each + 1e-10 * min(sizes, 6) * space.size * space.count * block)
            memory += 32.0 * pairs + 16.0 * sizes * space.size**2
        return seconds + SOLVES * steps * each, memory

    def _axis(self, level: int) -> VarianceAxis:
        """The top of the variances rises with the level, so that the changes show what it costs."""
        count = _variances(self._law, level)
        return VarianceAxis(self._law, self._timeline.life.length, 3.3 + level, count, self._shape)

    @functools.cached_property
    def _probes(self) -> Floats:
        """Today's variance, and one on each side of it.

        An error ripples from node to node, so at one variance two levels may agree by chance.
        """
        nodes = self._axis(0).nodes
        above = nodes.searchsorted(self._law.start).clip(1, nodes.size - 1)
        gap = float(nodes[above] - nodes[above - 1])
        start = self._law.start
        return np.array([start, start - 0.3 * gap, start + 0.3 * gap])

    def generator(self, space: Elements, level: int, stretch: Stretch) -> Stepper:
        slack = 0.1 * self._tolerance * 0.3**level
        return Generator(space, self._law, self._axis(level), level, slack, self._probes)
