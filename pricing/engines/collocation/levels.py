"""The scales of a problem, and the resolutions that follow from them.

A level has a fineness in each of two directions. That of the spot sets the frequencies and an American's
dates, and that of the variance sets the nodes and their top. At a fineness of 1 an everyday trade is good
to about 1e-6 of the spot.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from pricing.core.budget import Budget
from pricing.core.problem import Problem, Solution
from pricing.methods.tail_bounds import value_scale
from pricing.methods.timeline import Timeline
from pricing.methods.variance_axis import VarianceAxis
from pricing.numerics.arrays import Floats

# Where the levels are compared: so many usual variances above today's.
PROBES = np.array([0.0, 0.25, 0.5])
# What no level removes, over the value's size: the Taylor series' error, and that of the grid's kernel.
FLOOR = 5e-11
# A first step is short under this share of the mean one.
_SHORT_STEP = 0.1  # fitted

# The rest set how the work goes, and are no part of an error estimate.
# The decay of the life's characteristic function, as a log, at the last frequency that matters.
_LIFE_DECAY = 8.0
# A guess at that frequency is checked at these shares of it, if the correlation is over this in size.
_SHARES = np.geomspace(1 / 6, 1, 12)
_DOUBTFUL_RHO = 0.9
# The nodes at a fineness of 1, and the variance map's width and offset. The more a contract is cut,
# the more its value has a layer at a variance of zero.
_EUROPEAN = 16, (6.0, 0.55)
_BERMUDAN = 17, (6.0, 0.5)
_AMERICAN = 23, (8.0, 0.35)
_MILD_AMERICAN = 17, (8.0, 0.35)
_WITH_EDGES = 22, (2.0, 0.15)
_FEWEST_NODES = 8
# A law is mild up to this correlation, and this xi² over the inflow, if its variance has no jumps.
_MILD_RHO = 0.35
_MILD_ROUGHNESS = 4.0
# An American's errors fall slowly in the dates and frequencies, so its nodes need grow only as this power.
_AMERICAN_NODE_POWER = 0.7


class Scales:
    """A timeline with its law, and the sizes that the resolutions go by."""

    def __init__(self, problem: Problem, timeline: Timeline, is_american: bool = False) -> None:
        law = problem.process.factor
        assert law is not None
        self.timeline = timeline
        self.law = law.mirrored() if timeline.events.mirrored else law
        self.size, self.bound = value_scale(timeline)
        self.tolerance = min(max(problem.tolerance / self.size, FLOOR), 1e-3)  # over the size
        years = timeline.life.length
        self.deviation = math.sqrt(self.law.average(years) * years)
        if not self.deviation > 0:
            raise OverflowError
        self.usual_variance = usual = self.deviation**2 / years
        self._shaped_by = self
        self.frequency = self._last_frequency(years)
        self._usual_nodes, self._shape = _BERMUDAN if timeline.has_exercise else _EUROPEAN
        if timeline.is_observed or timeline.has_reset:
            self._usual_nodes, self._shape = _WITH_EDGES
        elif is_american:
            is_mild = abs(law.rho) <= _MILD_RHO and law.xi**2 <= _MILD_ROUGHNESS * law.inflow
            is_mild = is_mild and not law.variance_jump
            self._usual_nodes, self._shape = _MILD_AMERICAN if is_mild else _AMERICAN
        self.is_american = is_american
        self._node_power = _AMERICAN_NODE_POWER if is_american else 1.0
        # A variance that hardly moves needs fewer nodes.
        moves = law.xi * math.sqrt(self.law.memory(years) * usual) + 10 * law.variance_jump
        moves += abs(self.law.expected(years) - law.start)
        self._restlessness = min(0.3 + 1.5 * moves / usual, 1.0)

    def damped(self, years: float, decay: float) -> float:
        """About the frequency at which the characteristic function of these years is exp(-decay).

        It falls as a Gaussian's does, and far out as an exponential, which is slow if |rho| is near 1.
        """
        law = self.law
        gaussian = math.sqrt(2 * decay / max(law.average(years) * years, 1e-200))
        rate = (law.start + law.inflow * years) * math.sqrt(1 - law.rho**2)
        return math.hypot(gaussian, min(decay * law.xi / max(rate, 1e-200), 6 * gaussian))

    def _last_frequency(self, years: float) -> float:
        """The highest that matters over the life. Near a correlation of ±1 the guess is often too high."""
        guess = self.damped(years, _LIFE_DECAY)
        if abs(self.law.rho) < _DOUBTFUL_RHO:
            return guess
        logs = self.law._replace(intensity=0.0).exponent(1j * guess * _SHARES, years).real
        return guess * min(1.3 * float(_SHARES[logs < -_LIFE_DECAY].min(initial=1.0)), 1.0)

    @property
    def frequency_today(self) -> float:
        """The highest in today's error. A short first step lets an edge's ringing through."""
        timeline = self.timeline
        first = float(timeline.steps.lengths[0])
        is_short = first * timeline.times.size < _SHORT_STEP * timeline.life.length
        has_edges = timeline.is_observed or timeline.has_reset
        has_edges |= timeline.has_exercise and not self.is_american
        return self.damped(first, _LIFE_DECAY) if is_short and has_edges else self.frequency

    def fading(self, frequencies: Floats, fineness: float) -> Floats:
        """A filter that passes what the first step leaves of today's variance.

        Beyond that the step leaves only a spike at a variance of zero, which the nodes smear.
        """
        cutoff = self.damped(float(self.timeline.steps.lengths[0]), 8 * fineness**2)
        weights: Floats = np.exp(-((frequencies / cutoff) ** 8))
        return weights

    def readings(self, axis: VarianceAxis) -> Floats:
        """The weights of the nodes at today's variance, and at the probes above it.

        Two more rows add to the first its derivatives in the variance, in units of the usual one.
        """
        usual = self.usual_variance
        rows = axis.interpolation(self.law.start + usual * PROBES)
        slope, curvature = usual * rows[0] @ axis.slope, usual**2 * rows[0] @ axis.curvature
        return np.vstack((rows, rows[0] + slope, rows[0] + curvature))

    def follow(self, other: "Scales") -> None:
        """Take a nearby problem's variances, so that differences between the two are smooth."""
        self._shaped_by = other

    def nodes(self, fineness: float) -> int:
        """How many variances a level has."""
        like = self._shaped_by
        usual = max(like._usual_nodes * like._restlessness, _FEWEST_NODES)
        return round(usual * math.pow(fineness, like._node_power))

    def axis(self, fineness: float) -> VarianceAxis:
        """A level's variances."""
        depth = 3.2 * fineness - 0.19 * math.log(self.tolerance)
        # A diffusion that reaches the top soon falls back, but a jump past it loses all the rest.
        depth *= 1.5 if self.law.variance_jump else 1.0
        like = self._shaped_by
        law = self.law._replace(start=like.law.start)  # a vega moves nothing else
        years = like.timeline.life.length
        return VarianceAxis(law, years, depth, self.nodes(fineness), self._shape)


class Fineness(NamedTuple):
    """A level's resolution."""

    spot: float
    variance: float


class Level(NamedTuple):
    """One solve."""

    solution: Solution  # with the errors that the changes between levels do not see
    probes: Floats  # its values for each row of `Scales.readings`
    of_dates: Floats | float = 0.0  # the part of those errors that an American's dates leave


class Method(Protocol):
    """A way to solve one problem at any fineness."""

    scales: Scales
    detail: float  # about the highest frequency in a level's error
    is_slow: bool  # whether its errors fall only as a power of the frequencies

    def cost(self, fineness: Fineness) -> tuple[float, float]:
        """A forecast of a level's seconds and bytes."""

    def solve(self, fineness: Fineness, budget: Budget) -> Level:
        """One level."""
