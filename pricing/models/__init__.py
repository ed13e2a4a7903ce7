"""The models of one asset. To add one, write its class and list it here."""

from typing import Annotated

from pydantic import Field

from pricing.models.gaussian import BlackScholes, Merton
from pricing.models.levy import Cgmy, Kou, NormalInverseGaussian, VarianceGamma
from pricing.models.local import LocalVolatility
from pricing.models.stochastic import Bates, Heston, Svcj

AnyModel = (
    BlackScholes
    | Merton
    | Kou
    | VarianceGamma
    | Cgmy
    | NormalInverseGaussian
    | Heston
    | Bates
    | Svcj
    | LocalVolatility
)
TaggedModel = Annotated[AnyModel, Field(discriminator="type")]
