"""A request for one price."""

from typing import Annotated, Literal, TypeVar

from pydantic import BeforeValidator, Field, ValidationError

from pricing.contracts import TaggedContract
from pricing.core.fields import Many, Number, Resolution, Schema, Seed, StepCount
from pricing.errors import from_validation
from pricing.market import Market
from pricing.models import TaggedModel

Request = TypeVar("Request", bound=Schema)
Greek = Literal["vega", "theta", "rho", "vanna", "volga", "charm", "yield_rho"]
EngineName = Literal[
    "auto",
    "analytic",
    "de_fgt",
    "cos",
    "conv",
    "boundary_integral",
    "wiener_hopf",
    "galerkin",
    "pide",
    "collocation",
    "multinomial_fgt",
    "amin_fgt",
    "quadrature",
    "average_recursion",
    "stochastic_mesh",
    "monte_carlo",
]


def _as_text(value: object) -> object:
    return str(value) if type(value) in (int, float) else value


Identifier = Annotated[
    str,
    Field(strict=True, max_length=1000),
    BeforeValidator(_as_text, json_schema_input_type=str | float),
]


class Settings(Schema):
    """A fixed resolution, as for a convergence table. The error estimate is still true."""

    grid_points: Resolution | None = None
    """The number of points in space on each date."""
    time_steps: StepCount | None = None
    """The number of steps in time, or of the dates that stand in for a continuous schedule."""
    paths: Resolution | None = None
    """The number of paths in each of a Monte Carlo engine's independent runs."""
    seed: Seed | None = None
    """The seed of its random numbers, a whole number. There is a fixed default."""


class Goal(Schema):
    """How well, and how soon."""

    id: Identifier | None = None
    """Any label, echoed in the result. A number is read as its text."""
    tolerance: Annotated[Number, Field(gt=0)] | None = None
    """Wanted absolute error of the price, in currency. By default 1e-8 times the spot, or 1e-6
    times it for American exercise, and for continuous monitoring that has no closed form; 1e-5
    times it for several assets, and for stochastic volatility with no closed form; 2e-3 times it
    for `stochastic_mesh`, and 5e-4 times it for `monte_carlo` on one asset. For a touch or a cash
    binary barrier, `cash_amount` takes the spot's place, and for a note its `notional` does."""
    time_limit: Annotated[Number, Field(gt=0)] | None = None
    """Seconds of computing, up to the server's limit, which is also the default."""


class Options(Goal):
    """What any request for a price may ask for, beside its trade."""

    engine: EngineName = "auto"
    """The method. A named engine does the work itself or the request is refused."""
    settings: Settings | None = None
    """A fixed resolution, instead of one chosen from the tolerance."""
    greeks: Annotated[Many[Greek], Field(max_length=10)] | None = None
    """The Greeks to add to delta and gamma, which always come. On most trades vega, theta and
    rho together cost one to three more prices. Vanna, volga and charm need four or more moved trades."""


class PriceRequest(Options):
    """One option on one asset."""

    market: Market
    """Today's spot and rates."""
    model: TaggedModel
    """The risk-neutral law of the spot."""
    contract: TaggedContract
    """The option."""


def validate(kind: type[Request], request: object) -> Request:
    """The request as an object, or a PricingError that names the fields at fault."""
    try:
        checked: Request = kind.__pydantic_validator__.validate_python(request)
    except ValidationError as error:
        inner = PriceRequest if "request" in kind.model_fields else kind
        unions = [name for name, field in inner.model_fields.items() if field.discriminator]
        raise from_validation(error, unions) from None
    return checked
