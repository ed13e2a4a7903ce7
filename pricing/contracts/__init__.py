"""The contracts on one asset. To add one, write its class and list it here."""

from typing import Annotated

from pydantic import Field

from pricing.contracts.asian import AsianOption
from pricing.contracts.autocallable import Autocallable
from pricing.contracts.barrier import BarrierOption
from pricing.contracts.extremum import HindsightOption, LookbackOption
from pricing.contracts.touch import TouchOption
from pricing.contracts.vanilla import AmericanOption, BermudanOption, DigitalOption, EuropeanOption

AnyContract = (
    EuropeanOption
    | DigitalOption
    | BermudanOption
    | AmericanOption
    | BarrierOption
    | TouchOption
    | LookbackOption
    | HindsightOption
    | AsianOption
    | Autocallable
)
TaggedContract = Annotated[AnyContract, Field(discriminator="type")]
