"""A square-root variance with jumps, and the moments of the log spot that it drives.

    dv = (inflow - reversion·v)·dt + xi·√v·dW + z·dN,    dx = √v·dB + J·dN - what keeps eˣ a martingale

where z is exponential, and J given z is normal about `mean + slope·z` (Duffie, Pan and Singleton 2000).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expm1, log1p

from pricing.numerics.arrays import Complexes, Flags, Floats

# Distances beyond 0 and 1 at which to look for the last finite moment.
_DISTANCES = 2.0 ** np.arange(-40.0, 60.0, 0.25)


def _over(top: Any, bottom: Any, at_zero: Any) -> Any:
    return np.where(bottom == 0, at_zero, top / np.where(bottom == 0, 1.0, bottom))


def _log_over(w: Complexes, root: Complexes, span: Complexes, years: Any) -> Complexes:
    """log(1 + w·span)/w, where span = (1 - exp(-root·t))/root, with the log followed from t = 0 to `years`.

    Its argument is a spiral, P - Q·exp(-root·t), which turns round zero only while the second term
    is the larger. So its angle is known in closed form, and no branch cut is ever jumped.
    """
    logs = log1p(w * span)
    inverse = 1 + root / w  # P/Q
    turning = np.clip(-np.log(np.abs(inverse)) / root.real, 0.0, years)
    early = -root.imag * turning + np.angle(1 - inverse * np.exp(root * turning))
    early -= np.angle(1 - inverse)
    late = np.angle(1 - np.exp(-root * years) / inverse)
    late -= np.angle(1 - np.exp(-root * turning) / inverse)
    turns = np.round((early + late - logs.imag) / (2 * math.pi))
    turns = np.where(np.isfinite(turns) & (np.abs(root.imag) * years > 1), turns, 0.0)
    ratios: Complexes = _over(logs + 2j * math.pi * turns, w, span)
    return ratios


class SquareRoot(NamedTuple):
    """The variance's law, with the jumps that it shares with the spot."""

    start: float
    inflow: float
    reversion: float
    xi: float
    rho: float
    intensity: float = 0.0
    mean: float = 0.0
    stdev: float = 0.0
    variance_jump: float = 0.0  # the mean of z
    slope: float = 0.0

    @property
    def compensator(self) -> float:
        """The drift to take away for the jumps."""
        tilt = self.slope * self.variance_jump
        return self.intensity * (math.expm1(self.mean + self.stdev**2 / 2) + tilt) / (1 - tilt)

    def mirrored(self) -> "SquareRoot":
        """The law of -x, under the measure that has the asset as its numeraire."""
        return self._replace(
            reversion=self.reversion - self.rho * self.xi,
            rho=-self.rho,
            intensity=self.intensity + self.compensator,
            mean=-self.mean - self.stdev**2,
            variance_jump=self.variance_jump / (1 - self.slope * self.variance_jump),
            slope=-self.slope,
        )

    def memory(self, years: float) -> float:
        """∫ exp(-reversion·t) dt: the time for which a shock to the variance counts."""
        if not self.reversion:
            return years
        return -math.expm1(min(-self.reversion * years, 30.0)) / self.reversion

    def expected(self, years: float) -> float:
        """The mean variance at this time."""
        inflow = self.inflow + self.intensity * self.variance_jump
        return max(self.start + (inflow - self.reversion * self.start) * self.memory(years), 0.0)

    def average(self, years: float) -> float:
        """About the diffusion's mean variance over this life, as a scale."""
        return sum(self.expected(years * share) for share in (0.02, 0.2, 0.5, 0.78, 1.0)) / 5

    def _riccati(self, z: Complexes, years: Any) -> tuple[Complexes, ...]:
        """For B' = xi²·B²/2 - β·B + c/2: c, β, the root, β less the root, the span, and B."""
        c = z * (z - 1)
        beta = self.reversion - self.rho * self.xi * z
        # Expanded, so that the squares of z cancel exactly at rho = ±1.
        rest = self.xi - 2 * self.rho * self.reversion - self.xi * (1 - self.rho**2) * z
        root = np.sqrt(self.reversion**2 + self.xi * z * rest)
        cancels = np.abs(beta + root) > np.abs(beta - root)
        gap = np.where(cancels, self.xi**2 * c / (beta + root), beta - root)
        span = _over(-expm1(-root * years), root, years)
        return c, beta, root, gap, span, c * span / (2 + gap * span)

    def exponent(self, z: Any, years: float, count: int | None = None) -> Any:
        """log E[exp(z·x)] for an array of real or complex z; with `count`, over paths with so many jumps.

        It is infinite where the variance jump's moment is, or near the cut that leads off from there.
        """
        points = z.astype(np.complex128)
        c, beta, root, gap, span, loading = self._riccati(points, years)
        total = self.start * loading
        if self.inflow:
            cancels = np.abs(beta + root) >= np.abs(gap)
            limit = np.where(cancels, c / (beta + root), gap / (self.xi**2 or 1.0))
            total += self.inflow * limit * (years - _log_over(gap / 2, root, span, years))
        if self.intensity:
            exposure = years
            size = self.variance_jump
            if size and count != 0:
                p = 1 - self.slope * size * points
                w = gap / 2 - size * c / (2 * p)
                weighted = _over(years - _log_over(w, root, span, years), root + w, years**2 / 2)
                exposure = years / p + size * c / (2 * p * p) * weighted
                first, last = np.angle(p), np.angle(p - size * loading)
                widest = np.maximum(np.abs(first), np.abs(last))
                near_cut = np.maximum(np.abs(first - last), widest) > 2.9
                total[(widest >= math.pi / 2) & near_cut] = math.inf
            logs = points * (self.mean + self.stdev**2 / 2 * points)
            total -= self.compensator * years * points
            if count is None:
                total += self.intensity * (expm1(logs) * exposure + (exposure - years))
            else:
                total += count * (logs + np.log(self.intensity * exposure))
                total -= math.lgamma(count + 1) + self.intensity * years
        return total if np.iscomplexobj(z) else total.real

    def slopes(self, z: Complexes, years: float) -> tuple[Complexes, Complexes, Floats]:
        """The exponent's slopes in today's variance and in the years, and the size of the latter's terms."""
        c, beta, _, _, _, loading = self._riccati(z, years)
        terms: list[Any] = [
            self.start * each for each in ((self.xi * loading) ** 2 / 2, -beta * loading, c / 2)
        ]
        terms.append(self.inflow * loading)
        if self.intensity:
            after = np.exp(z * (self.mean + self.stdev**2 / 2 * z))
            after /= 1 - self.variance_jump * (self.slope * z + loading)
            terms += [self.intensity * after, -self.intensity - self.compensator * z]
        return loading, np.sum(terms, axis=0), np.abs(terms).sum(axis=0)

    def through_steps(
        self, z: Complexes, lengths: Floats, last: Complexes
    ) -> tuple[Complexes, Complexes]:
        """A and B in log E[exp(Σ z·Δx + last·v at the end)] = A + B·v, with a row of z for each step.

        The variance must have no jumps.
        """
        years = lengths[:, None]
        c, beta, root, gap, span, _ = self._riccati(z, years)
        gain, bend = c * span, self.xi**2 * span
        kept, base = 2 - (beta + root) * span, 2 + gap * span
        after = np.empty_like(z)
        for step in range(lengths.size - 1, -1, -1):
            after[step] = last
            last = (gain[step] + kept[step] * last) / (base[step] - bend[step] * last)
        total = np.zeros_like(z)
        if self.inflow:
            cancels = np.abs(beta + root) >= np.abs(gap)
            limit = np.where(cancels, _over(c, beta + root, 0.0), gap / (self.xi**2 or 1.0))
            left = _log_over((gap - self.xi**2 * after) / 2, root, span, years)
            total += self.inflow * (limit * years + (after - limit) * left)
        if self.intensity:
            rates = self.intensity * expm1(z * (self.mean + self.stdev**2 / 2 * z))
            total += years * (rates - self.compensator * z)
        return total.sum(axis=0), last

    def _finite(self, z: Floats, years: float) -> Flags:
        """Whether these moments, none of them between 0 and 1, are finite at this time."""
        _, beta, root, gap, _, loading = self._riccati(z.astype(np.complex128), years)
        # The time at which B blows up, for an imaginary root and for a real one.
        waving = 2 * np.arctan2(np.abs(root.imag), -beta.real) / np.abs(root.imag)
        steady = _over(np.log(gap.real**2 / (self.xi**2 * z * (z - 1))), root.real, -2 / beta.real)
        explodes = np.where(root.imag != 0, waving, np.where(beta.real < 0, steady, math.inf))
        jump_moment = self.variance_jump * (self.slope * z + loading.real.clip(min=0.0))
        finite: Flags = (explodes > years) & (jump_moment < 1)
        return finite

    def moments(self, years: float) -> tuple[float, float]:
        """A range of real z, nearly the widest, in which the exponent is finite."""
        sides = -_DISTANCES, 1 + _DISTANCES
        counts = (int(np.append(self._finite(z, years), False).argmin()) for z in sides)
        below, above = (float(_DISTANCES[max(count - 1, 0)]) for count in counts)
        return -below, 1 + above
