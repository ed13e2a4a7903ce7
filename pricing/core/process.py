"""What an engine sees of a model: a diffusion, and jumps given by their exponent."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pricing.core.surface import Surface
from pricing.core.variance import SquareRoot
from pricing.numerics.arrays import Complexes, Floats

Points = TypeVar("Points", Floats, Complexes)


class Jumps(ABC):
    """A pure-jump Lévy process J. Its drift is immaterial, since the forward is set elsewhere."""

    # If vega shifts these jumps and no diffusion, the exponent's derivative in that shift.
    by_volatility: Callable[[Any], Any] | None = None

    @abstractmethod
    def exponent(self, z: Points) -> Points:
        """log E[exp(z·J)] over one year. At z = iu this is the characteristic exponent."""

    @property
    def moments(self) -> tuple[float, float]:
        """The open range of real z in which the exponent is finite. It holds 0 and 1."""
        return -math.inf, math.inf

    @cached_property
    def compensator(self) -> float:
        """The drift to take away so that exp(J) has mean one."""
        return float(self.exponent(np.ones(1))[0])

    @property
    def variance_rate(self) -> float:
        """About the variance of J in a year, from the exponent at 0, 1/2 and 1."""
        return 4 * (self.compensator - 2 * float(self.exponent(np.array([0.5]))[0]))

    @abstractmethod
    def mirrored(self) -> "Jumps":
        """-J, under the measure that has the asset as its numeraire."""


@dataclass(frozen=True)
class NormalJumps(Jumps):
    """Normal jumps at Poisson times."""

    intensity: float
    mean: float
    stdev: float

    def exponent(self, z: Points) -> Points:
        rates = z * (self.mean + 0.5 * self.stdev**2 * z)
        np.expm1(rates, out=rates)
        return self.intensity * rates

    @cached_property
    def compensator(self) -> float:
        return self.intensity * math.expm1(self.mean + 0.5 * self.stdev**2)

    def mirrored(self) -> "NormalJumps":
        intensity = self.intensity * math.exp(self.mean + 0.5 * self.stdev**2)
        return NormalJumps(intensity, -self.mean - self.stdev**2, self.stdev)


@dataclass(frozen=True)
class ExponentialJumps(Jumps):
    """Jumps at Poisson times, exponential on each side. A side with no jumps has an infinite rate."""

    intensity: float
    up_probability: float
    up_rate: float
    down_rate: float

    def exponent(self, z: Points) -> Points:
        rise = self.up_probability / (self.up_rate - z)
        fall = (1 - self.up_probability) / (self.down_rate + z)
        rise -= fall
        rise *= self.intensity * z
        return rise

    @property
    def moments(self) -> tuple[float, float]:
        return -self.down_rate, self.up_rate

    def mirrored(self) -> "ExponentialJumps":
        rises = self.up_probability / (1 - 1 / self.up_rate)
        falls = (1 - self.up_probability) / (1 + 1 / self.down_rate)
        intensity = self.intensity * (rises + falls)
        up_probability = falls / (rises + falls)
        return ExponentialJumps(intensity, up_probability, self.down_rate + 1, self.up_rate - 1)


@dataclass(frozen=True)
class LevyJumps(Jumps):
    """Any jumps, by an exponent that is analytic off the real axis."""

    function: Callable[[Any], Any]
    finite_between: tuple[float, float]
    by_volatility: Callable[[Any], Any] | None = None

    def exponent(self, z: Points) -> Points:
        values: Points = self.function(z)
        return values

    @property
    def moments(self) -> tuple[float, float]:
        return self.finite_between

    def mirrored(self) -> "LevyJumps":
        least, most = self.finite_between
        compensator = self.compensator
        slope = self.by_volatility
        return LevyJumps(
            lambda z: self.function(1 - z) - compensator,
            (1 - most, 1 - least),
            None if slope is None else lambda z: slope(1 - z) - slope(1.0),
        )


NO_JUMPS = NormalJumps(0.0, 0.0, 0.0)


class Family(Enum):
    """The kinds of process that engines tell apart."""

    __hash__ = object.__hash__  # Enum's own is written in Python, and slow

    DIFFUSION = "a diffusion"
    NORMAL_JUMP_DIFFUSION = "a diffusion with normal jumps"
    NORMAL_JUMPS = "normal jumps with no diffusion"
    EXPONENTIAL_JUMP_DIFFUSION = "a diffusion with exponential jumps"
    LEVY = "a Lévy process"
    STOCHASTIC_VOLATILITY = "stochastic volatility"
    LOCAL_VOLATILITY = "local volatility"


# Those whose steps do not depend on the spot, so that each has a characteristic function.
HOMOGENEOUS = tuple(family for family in Family if family is not Family.LOCAL_VOLATILITY)
# Those whose steps are independent of one another too.
ONE_FACTOR = tuple(family for family in HOMOGENEOUS if family is not Family.STOCHASTIC_VOLATILITY)


class Process(NamedTuple):
    """The random part of the log of the spot."""

    volatility: float
    jumps: Jumps = NO_JUMPS
    # If given, it holds the whole law, jumps too, and the volatility is only a scale.
    factor: SquareRoot | None = None
    # Likewise, and there are no jumps.
    surface: Surface | None = None

    @property
    def family(self) -> Family:
        if self.surface is not None:
            return Family.LOCAL_VOLATILITY
        if self.factor is not None:
            return Family.STOCHASTIC_VOLATILITY
        if self.jumps is NO_JUMPS:
            return Family.DIFFUSION
        if isinstance(self.jumps, ExponentialJumps) and self.volatility > 0:
            return Family.EXPONENTIAL_JUMP_DIFFUSION
        if not isinstance(self.jumps, NormalJumps):
            return Family.LEVY
        return Family.NORMAL_JUMP_DIFFUSION if self.volatility > 0 else Family.NORMAL_JUMPS
