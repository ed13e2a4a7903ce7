"""The generator of a Lévy process, as one dense matrix."""

import math

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from pricing.core.process import NO_JUMPS, ExponentialJumps, Jumps, NormalJumps
from pricing.engines.galerkin.levels import RationalStepper, Schedule, Stepper
from pricing.engines.galerkin.market import Stretch
from pricing.methods.exponential_mixture import Mixture, mixture_of
from pricing.methods.tail_bounds import tail_bounds
from pricing.methods.timeline import Timeline
from pricing.numerics.arrays import EPSILON, Complexes, Floats
from pricing.numerics.element_jumps import exponential_jumps, landing_points, normal_landings
from pricing.numerics.elements import Elements
from pricing.numerics.rational_step import SOLVES, Solve

# A sum of exponentials is compared with the true exponent at these frequencies, a factor e apart.
_FREQUENCIES = np.exp(np.arange(-2.0, 24.0))
# The weight of that comparison in the estimate.
_MISFIT_WEIGHT = 1.0  # fitted
# The fastest rate of the exponentials falls by this factor, at most so often, while rounding is larger.
_CUT = 4.0
_MOST_CUTS = 7
_USUAL_ROUNDINGS = 30.0
# The weights of the last two changes between levels.
_WEIGHTS = (0.05, 2.0)  # fitted


def misfit(mixture: Mixture, jumps: Jumps, variance: float, years: float, scale: float) -> float:
    """What the mixture's error can cost a contract of size one, whose density has this scale.

    An error in the exponent counts as its share of the whole exponent. Each factor e in the frequency
    holds at most all of the value, and beyond 1/scale only a barrier's layer of that width.
    """
    z = 1j * _FREQUENCIES
    exact = jumps.exponent(z) - z * jumps.compensator
    shares = np.abs(mixture.exponent(z) - exact) / (
        1 / years + np.abs(exact + variance * z * z / 2)
    )
    return _MISFIT_WEIGHT * float(shares @ np.minimum(1.0, 1 / (scale * _FREQUENCIES)))


class Generator(RationalStepper):
    """The generator on one set of elements."""

    readings = np.ones((1, 1))

    def __init__(self, space: Elements, jumps: NormalJumps | Mixture) -> None:
        super().__init__(space)
        self._slope, self._penalty, self._curvature = space.derivatives()
        self._compensator = jumps.compensator
        self._variance = 0.0
        self._identity = np.eye(space.size)
        self._jumps: Floats | float = 0.0
        if isinstance(jumps, Mixture):
            self._variance = jumps.variance
            self._jumps = exponential_jumps(space, jumps.intensities, jumps.rates)
        elif jumps.intensity:
            landings = normal_landings(space, np.array([jumps.mean]), jumps.stdev)[0]
            self._jumps = jumps.intensity * (landings - self._identity)

    def between_jumps(self, stretch: Stretch) -> Floats:
        """The part that is diffusion and drift."""
        variance = stretch.variance + self._variance
        drift = stretch.growth - variance / 2 - self._compensator
        return variance / 2 * self._curvature + drift * self._slope + abs(drift) * self._penalty

    def implicit(self, stretch: Stretch, length: float) -> Floats:
        """1 - length·generator, in this stretch of the market."""
        matrix = self.between_jumps(stretch) + self._jumps
        return (1 + length * stretch.rate) * self._identity - length * matrix

    def resolvent(self, stretch: Stretch, length: float) -> Solve:
        factors, pivots, _ = dgetrf(self.implicit(stretch, length))
        return lambda values: dgetrs(factors, pivots, values)[0]


class OneFactor:
    """What the solver needs of a Lévy process."""

    def __init__(self, timeline: Timeline, tolerance: float, lost: float) -> None:
        """`lost` is the chance of leaving the window, and `tolerance` is for a contract of size one."""
        self._timeline = timeline
        self._tolerance = tolerance
        paths = tail_bounds(timeline, lost, by_date=False)
        self.window = paths.lowest, paths.highest
        self.jumps: NormalJumps | Mixture = NO_JUMPS
        self.error = 0.0
        jumps = timeline.jumps
        life = timeline.life
        self.deviation = math.sqrt(life.variance + life.length * max(jumps.variance_rate, 0.0))
        # With no diffusion, or countless jumps, the value falls to the barrier like a root or a step.
        self.is_smooth = life.variance > 0 and isinstance(jumps, NormalJumps | ExponentialJumps)
        layer, thinning = (0.25, 0.25) if self.is_smooth else (0.01, 0.15)
        self.schedule = Schedule(2, 1.3, layer, thinning, 4.0, 0.0, 1.5, _WEIGHTS)

    def exponents(self, frequencies: Floats, date: int) -> Complexes:
        """The log of the characteristic function on this date, less the forward's growth."""
        z = 1j * frequencies.astype(np.complex128)
        jumps = self._timeline.jumps
        variance = self._timeline.steps.variances[:date].sum()
        from_jumps = jumps.exponent(z) - z * jumps.compensator
        exponents: Complexes = variance / 2 * z * (z - 1) + self._timeline.times[date] * from_jumps
        return exponents

    def prepare(self, scale: float) -> None:
        """Write the jumps in a form that the elements integrate exactly."""
        jumps = self._timeline.jumps
        if isinstance(jumps, NormalJumps):
            self.jumps = jumps
            return
        life = self._timeline.life
        spacing = math.pi**2 / math.log(1e4 / self._tolerance)
        fastest = min(100 / (self._tolerance * scale), 1e11)
        # Countless tiny jumps all but cancel, so past some rate they add more rounding than they gain.
        for _ in range(_MOST_CUTS):
            self.jumps = mixture_of(jumps, spacing, fastest)
            self.error = misfit(self.jumps, jumps, life.variance / life.length, life.length, scale)
            rounding = self.rounding(scale / 100) - EPSILON * life.variance * (100 / scale) ** 2
            if _USUAL_ROUNDINGS * rounding < max(self._tolerance / 100, _CUT * self.error):
                return
            fastest /= _CUT

    def rounding(self, cell: float) -> float:
        """What rounding costs, where the polynomials resolve this distance."""
        life = self._timeline.life
        variance = life.variance
        flow = abs(life.growth)
        if isinstance(self.jumps, Mixture):
            variance += life.length * self.jumps.variance
            flow += life.length * float(
                self.jumps.intensities @ (1 / (np.abs(self.jumps.rates) + 1 / cell))
            )
        else:
            flow += life.length * self.jumps.intensity * cell
        return EPSILON * (1 + flow / cell + variance / cell**2)

    def cost(self, space: Elements, level: int, stretches: int, steps: int) -> tuple[float, float]:
        """A forecast of one level's seconds and bytes."""
        entries = space.size**2
        seconds = 6e-4 + 1e-7 * entries + stretches * (2e-4 + entries * (1e-8 + 4e-11 * space.size))
        pairs = 0.0
        if isinstance(self.jumps, NormalJumps) and self.jumps.intensity:
            pairs = landing_points(space, self.jumps.stdev) ** 2
        seconds += 1.5e-8 * pairs + SOLVES * steps * (8e-6 + 5e-10 * entries)
        return seconds, 150.0 * entries + 32.0 * pairs

    def generator(self, space: Elements, level: int, stretch: Stretch) -> Stepper:
        return Generator(space, self.jumps)
