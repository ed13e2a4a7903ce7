"""The models of one asset. To add one, write its class and list it here."""

from typing import Annotated

from pydantic import Field

from pricing.models.gaussian import BlackScholes, Merton

AnyModel = BlackScholes | Merton
TaggedModel = Annotated[AnyModel, Field(discriminator="type")]
