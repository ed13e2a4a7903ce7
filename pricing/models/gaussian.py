"""Models whose steps are normal laws or mixtures of them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pricing.core.dates import Clock
from pricing.core.fields import OWN_TYPE, Number, Volatility, examples, one_of
from pricing.core.process import NormalJumps, Process
from pricing.core.term_structures import ForwardCurve
from pricing.curves import VolatilityCurve
from pricing.models.base import Intensity, Model

JumpMean = Annotated[Number, Field(ge=-20, le=20)]
JumpStdev = Annotated[Number, Field(ge=0, le=10)]
_JUMPS = {"jump_intensity": 2, "jump_mean": -0.045, "jump_stdev": 0.3}


class BlackScholes(Model):
    """Geometric Brownian motion."""

    model_config = examples({"type": "black_scholes", "volatility": 0.3})

    type: Literal["black_scholes"] = OWN_TYPE
    """The name of the model."""
    volatility: Volatility | None = None
    """Volatility, a decimal per square root of a year (25% is 0.25)."""
    volatility_curve: VolatilityCurve | None = None
    """Implied volatilities by term, instead of `volatility`."""

    @model_validator(mode="after")
    def _has_a_volatility(self) -> Self:
        one_of(self, "volatility", "volatility_curve")
        return self

    def process(self) -> Process:
        return Process(self.volatility or 0.0)

    def variance_curve(self, clock: Clock, maturity: float) -> ForwardCurve | None:
        return self.volatility_curve.resolve(clock, maturity) if self.volatility_curve else None

    def vega_base(self) -> float | None:
        return min(self.volatility_curve.volatilities) if self.volatility_curve else self.volatility

    def shifted(self, by: float) -> Self:
        if self.volatility_curve is None:
            return super().shifted(by)
        curve = self.volatility_curve
        raised = curve.__dict__ | {"volatilities": [level + by for level in curve.volatilities]}
        return self.model_validate({"type": self.type, "volatility_curve": raised})


class Merton(Model):
    """Merton's jump diffusion: Black-Scholes with lognormal jumps at Poisson times."""

    model_config = examples({"type": "merton", "volatility": 0.3} | _JUMPS)

    type: Literal["merton"] = OWN_TYPE
    """The name of the model."""
    volatility: Volatility
    """Volatility of the diffusion, a decimal per square root of a year."""
    jump_intensity: Intensity
    """Expected number of jumps per year."""
    jump_mean: JumpMean
    """Mean of the log of the jump factor, a pure number (-0.1 is a fall of about 10%)."""
    jump_stdev: JumpStdev
    """Standard deviation of the log of the jump factor, a pure number."""

    def process(self) -> Process:
        if self.jump_intensity == 0 or self.jump_mean == self.jump_stdev == 0:
            return Process(self.volatility)
        jumps = NormalJumps(self.jump_intensity, self.jump_mean, self.jump_stdev)
        return Process(self.volatility, jumps)
