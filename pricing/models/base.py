"""What every model provides."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from pricing.core.dates import Clock
from pricing.core.fields import Number, Schema
from pricing.core.process import NO_JUMPS, LevyJumps, Process
from pricing.core.surface import Surface
from pricing.core.term_structures import ForwardCurve
from pricing.errors import invalid

Intensity = Annotated[Number, Field(ge=0, le=1e6)]


class Model(Schema):
    """The risk-neutral law of the spot. Each subclass gives an example in its schema."""

    @abstractmethod
    def process(self) -> Process:
        """The diffusion and jumps of the log of the spot."""

    def variance_curve(self, clock: Clock, maturity: float) -> ForwardCurve | None:
        """The diffusion's forward variances, if they replace the volatility of the process."""
        return None

    def surface(self, clock: Clock, maturity: float) -> Surface | None:
        """The local volatility, if that replaces the volatility of the process."""
        return None

    def vega_base(self) -> float | None:
        """The volatility that vega shifts, or None if the model has none."""
        return self.__dict__.get("volatility", self.__dict__.get("sigma"))

    def shifted(self, by: float) -> Self:
        """The model with that volatility raised. Raises ValidationError if there is no such model."""
        name = "volatility" if "volatility" in self.__dict__ else "sigma"
        return self.model_validate(self.__dict__ | {name: self.__dict__[name] + by})


class LevyModel(Model):
    """A model given by the exponent of its jumps, and the range in which that is finite."""

    # In the model's own terms, what a finite forward needs.
    forward_needs: ClassVar[str]

    @abstractmethod
    def exponent(self, z: Any) -> Any:
        """log E[exp(z·J)] over one year, for an array of real or complex z. Any drift will do."""

    @abstractmethod
    def moments(self) -> tuple[float, float] | None:
        """The open range of real z in which the exponent is finite; None if there are no jumps."""

    def diffusion(self) -> float:
        """The volatility of the Brownian part."""
        return 0.0

    @model_validator(mode="after")
    def _has_a_forward(self) -> Self:
        moments = self.moments()
        if moments is not None and not moments[0] < 0 < 1 < moments[1]:
            why = f"no finite forward price, which needs {self.forward_needs}"
            raise invalid(f"these parameters give {why}")
        return self

    def process(self) -> Process:
        moments = self.moments()
        jumps = NO_JUMPS if moments is None else LevyJumps(self.exponent, moments)
        return Process(self.diffusion(), jumps)
