"""Models whose variance follows a square-root process."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pricing.core.fields import MAX_VOLATILITY, OWN_TYPE, Number, examples
from pricing.core.process import NO_JUMPS, NormalJumps, Process
from pricing.core.variance import SquareRoot
from pricing.errors import invalid
from pricing.models.base import Intensity, Model
from pricing.models.gaussian import JumpMean, JumpStdev

Variance = Annotated[Number, Field(ge=0, le=MAX_VOLATILITY**2)]

_HESTON = {"v0": 0.04, "kappa": 2, "theta": 0.06, "xi": 0.4, "rho": -0.6}
_BATES = _HESTON | {"jump_intensity": 0.5, "jump_mean": -0.1, "jump_stdev": 0.15}


class _Stochastic(Model):
    v0: Variance
    """Today's variance, per year: the square of a volatility (20% is 0.04)."""
    kappa: Annotated[Number, Field(ge=0, le=1000)]
    """Speed of the variance's return to `theta`, per year."""
    theta: Variance
    """Long-run variance, per year."""
    xi: Annotated[Number, Field(ge=0, le=20)]
    """Volatility of the variance, per year. The Feller condition need not hold."""
    rho: Annotated[Number, Field(ge=-1, le=1)]
    """Correlation of the spot and its variance, from -1 to 1."""

    def _law(self) -> SquareRoot:
        return SquareRoot(self.v0, self.kappa * self.theta, self.kappa, self.xi, self.rho)

    def process(self) -> Process:
        law = self._law()
        if not (law.intensity and (law.mean or law.stdev or law.variance_jump)):
            law = SquareRoot(*law[:5])
        if law.start or law.inflow or law.variance_jump:
            return Process(0.0, factor=law)
        jumps = NormalJumps(law.intensity, law.mean, law.stdev) if law.intensity else NO_JUMPS
        return Process(0.0, jumps)

    def vega_base(self) -> float | None:
        return math.sqrt(self.v0)

    def shifted(self, by: float) -> Self:
        volatility = math.sqrt(self.v0) + by
        return self.model_validate(self.__dict__ | {"v0": volatility * abs(volatility)})


class Heston(_Stochastic):
    """Heston's stochastic volatility."""

    model_config = examples({"type": "heston"} | _HESTON)

    type: Literal["heston"] = OWN_TYPE
    """The name of the model."""


class _Jumping(_Stochastic):
    jump_intensity: Intensity
    """Expected number of jumps per year."""
    jump_mean: JumpMean
    """Mean of the log of the jump factor, a pure number."""
    jump_stdev: JumpStdev
    """Standard deviation of the log of the jump factor, a pure number."""

    def _law(self) -> SquareRoot:
        law = super()._law()
        return law._replace(
            intensity=self.jump_intensity, mean=self.jump_mean, stdev=self.jump_stdev
        )


class Bates(_Jumping):
    """Heston with Merton's jumps in the spot."""

    model_config = examples({"type": "bates"} | _BATES)

    type: Literal["bates"] = OWN_TYPE
    """The name of the model."""


class Svcj(_Jumping):
    """Bates with an exponential jump z in the variance at each jump of the spot."""

    model_config = examples(
        {"type": "svcj", "variance_jump_mean": 0.03, "jump_variance_slope": -0.4} | _BATES
    )

    type: Literal["svcj"] = OWN_TYPE
    """The name of the model."""
    variance_jump_mean: Variance
    """Mean of z, a variance per year."""
    jump_variance_slope: Annotated[Number, Field(ge=-1000, le=1000)]
    """Given z, the log jump has mean `jump_mean` plus this times z; in years."""

    @model_validator(mode="after")
    def _has_a_forward(self) -> Self:
        if self.jump_variance_slope * self.variance_jump_mean >= 1:
            message = "times variance_jump_mean must be under 1, for a finite forward"
            raise invalid(message, "jump_variance_slope")
        return self

    def _law(self) -> SquareRoot:
        law = super()._law()
        return law._replace(variance_jump=self.variance_jump_mean, slope=self.jump_variance_slope)
