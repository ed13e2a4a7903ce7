"""Local volatility (Dupire 1994): the volatility is a function of the spot and of time."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pricing.core.contract import TYPED_DATE
from pricing.core.dates import Clock, Day
from pricing.core.fields import OWN_TYPE, Level, Many, Number, Schema, Volatility, examples, one_of
from pricing.core.process import Process
from pricing.core.surface import Smile, Surface
from pricing.errors import bad_field, invalid
from pricing.models.base import Model

_SOME = Field(min_length=1, max_length=1000)


class VolatilitySlice(Schema):
    """The local volatility from the slice before up to this one's time."""

    time: Annotated[Number, Field(ge=0, le=1000)] | None = None
    """The end of the slice, in years from today."""
    date: Day | None = None
    """The end of the slice, today or later, instead of `time`."""
    spots: Annotated[Many[Level], _SOME]
    """Spots, in currency, in any order."""
    volatilities: Annotated[Many[Volatility], _SOME]
    """The local volatility at each spot, a decimal per square root of a year. It is linear in the
    log of the spot between them, and flat outside them."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        one_of(self, "time", "date")
        if len(self.volatilities) != len(self.spots):
            message = f"has {len(self.volatilities)} entries for {len(self.spots)} spots"
            raise invalid(message, "volatilities")
        if len(set(self.spots)) < len(self.spots):
            raise invalid("holds one spot twice", "spots")
        return self

    def end(self, clock: Clock, field: str) -> float:
        """The years to its end; `field` is this slice's name."""
        if self.date is None:
            return self.time or 0.0
        if self.date < clock.today(f"{field}.date"):
            raise bad_field(f"{field}.date", "is before the valuation date")
        return clock.years(self.date, field)

    def smile(self) -> Smile:
        order = np.argsort(self.spots)
        return Smile(np.log(self.spots)[order], np.array(self.volatilities)[order])


class LocalVolatility(Model):
    """A diffusion whose volatility depends on the spot and on time."""

    model_config = examples(
        {
            "type": "local_volatility",
            "slices": [
                {"time": 0.25, "spots": [70, 100, 130], "volatilities": [0.4, 0.28, 0.24]},
                {"time": 1, "spots": [70, 100, 130], "volatilities": [0.36, 0.3, 0.26]},
            ],
        }
    )

    type: Literal["local_volatility"] = OWN_TYPE
    """The name of the model."""
    slices: Annotated[Many[VolatilitySlice], _SOME]
    """The slices, in any order. Each holds from the one before up to its own time, and the last
    holds beyond."""

    @model_validator(mode="after")
    def _ends_differ(self) -> Self:
        seen = set[object]()
        for index, each in enumerate(self.slices):
            if (each.time, each.date) in seen:
                name = "date" if each.date else "time"
                raise invalid(f"an earlier slice has this {name}", f"slices.{index}.{name}")
            seen.add((each.time, each.date))
        return self

    def process(self) -> Process:
        """The surface needs the market's clock, so it is added later."""
        return Process(0.0)

    def surface(self, clock: Clock, maturity: float) -> Surface:
        ends = [each.end(clock, f"model.slices.{i}") for i, each in enumerate(self.slices)]
        days = [each.date.toordinal() if each.date else 0 for each in self.slices]
        order = np.lexsort((days, ends)).tolist()
        gap = TYPED_DATE * maturity
        starts = [0.0]
        smiles = []
        for index in order:
            if index == order[-1] or ends[index] >= maturity - gap:
                smiles.append(self.slices[index].smile())
                break
            if ends[index] > starts[-1] + gap:
                smiles.append(self.slices[index].smile())
                starts.append(ends[index])
        return Surface(np.array(starts), tuple(smiles))

    def vega_base(self) -> float | None:
        return min(min(each.volatilities) for each in self.slices)

    def shifted(self, by: float) -> Self:
        slices = [
            each.__dict__ | {"volatilities": [level + by for level in each.volatilities]}
            for each in self.slices
        ]
        return self.model_validate({"type": self.type, "slices": slices})
