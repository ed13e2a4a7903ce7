"""What every model provides."""

from abc import abstractmethod
from typing import Annotated

from pydantic import Field

from pricing.fields import Number, Schema
from pricing.process import Process

Intensity = Annotated[Number, Field(ge=0, le=1e6)]


class Model(Schema):
    """The risk-neutral law of the spot. Each subclass gives an example in its schema."""

    @abstractmethod
    def process(self) -> Process:
        """The diffusion and jumps of the log of the spot."""
