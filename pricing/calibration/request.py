"""A request for the model that fits some quotes."""

from collections.abc import Mapping, Sized
from typing import Annotated, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from pricing.contracts.vanilla import AmericanOption, BermudanOption, EuropeanOption
from pricing.core.fields import Amount, Many, Number, Schema, Volatility
from pricing.errors import Fault, from_validation, invalid
from pricing.market import Market
from pricing.request import Identifier

MAX_QUOTES = 20_000
TOO_MANY_QUOTES = f"has more than {MAX_QUOTES} quotes"

QuotedOption = EuropeanOption | BermudanOption | AmericanOption
ModelType = Literal[
    "black_scholes",
    "merton",
    "kou",
    "variance_gamma",
    "cgmy",
    "nig",
    "heston",
    "bates",
    "svcj",
    "local_volatility",
]


class Quote(Schema):
    """An option, with one of `volatility`, `price`, or `bid` and `ask`."""

    id: Identifier | None = None
    """Any label, echoed in the result. A number is read as its text."""
    contract: Annotated[QuotedOption, Field(discriminator="type")]
    """The option."""
    volatility: Volatility | None = None
    """Its Black-Scholes implied volatility, a decimal per square root of a year."""
    price: Amount | None = None
    """Its price, in currency."""
    bid: Amount | None = None
    """The best bid, in currency. The middle of `bid` and `ask` is fitted."""
    ask: Amount | None = None
    """The best offer, in currency."""
    weight: Amount = 1.0
    """What its squared error counts for, a pure number. With 0 it is priced, but not fitted."""

    @model_validator(mode="after")
    def _has_one_value(self) -> Self:
        if (self.bid is None) != (self.ask is None):
            raise invalid("give both bid and ask", "bid" if self.bid is None else "ask")
        if (self.volatility, self.price, self.bid).count(None) != 2:
            raise invalid("give exactly one of volatility, price, or bid with ask")
        return self


class Unreadable(Quote):
    """What stands in for a malformed quote, so that it costs no other. It has only these and `id`."""

    faults: tuple[Fault, ...]


def _forgiving(value: object, validate: ValidatorFunctionWrapHandler) -> object:
    if isinstance(value, Quote):
        return value
    try:
        return validate(value)
    except ValidationError as error:
        faults = from_validation(error, ["contract"]).errors
    label = value.get("id") if isinstance(value, Mapping) else None
    has_label = label is not None and all(fault.field != "id" for fault in faults)
    return Unreadable.model_construct(id=str(label) if has_label else None, faults=faults)


def _few_enough(value: object) -> object:
    if isinstance(value, Sized) and len(value) > MAX_QUOTES:
        raise invalid(TOO_MANY_QUOTES)
    return value


class CalibrationRequest(Schema):
    """Quotes on one asset, and the kind of model to fit to them."""

    id: Identifier | None = None
    """Any label, echoed in the result. A number is read as its text."""
    market: Market
    """Today's spot, rates and dividends."""
    model_type: ModelType
    """The `type` of the model."""
    quotes: Annotated[
        Many[Annotated[Quote, WrapValidator(_forgiving)]],
        Field(min_length=1, max_length=MAX_QUOTES),
        BeforeValidator(_few_enough),
    ]
    """The quotes, in any order. A bad one is left out, with its reason, and costs no other."""
    fixed: dict[str, Number] | None = None
    """Parameters to hold at these values, by name, in the model's units."""
    start: dict[str, Number] | None = None
    """Values from which the search makes its first descent, by name. It needs none."""
    time_limit: Annotated[Number, Field(gt=0)] | None = None
    """Seconds of computing, up to the server's limit, which is also the default."""


def _quote(strike: float, maturity: float, volatility: float) -> dict[str, object]:
    side = "put" if strike < 100 else "call"
    contract = {"type": "european", "option_type": side, "strike": strike, "maturity": maturity}
    return {"contract": contract, "volatility": volatility}


_SMILES = {0.25: (0.281, 0.24, 0.211), 1.0: (0.262, 0.238, 0.219), 2.0: (0.255, 0.24, 0.227)}
EXAMPLE = {
    "market": {"spot": 100, "rate": 0.04},
    "model_type": "heston",
    "quotes": [
        _quote(strike, maturity, volatility)
        for maturity, smile in _SMILES.items()
        for strike, volatility in zip((85, 100, 115), smile, strict=True)
    ],
    "fixed": {"kappa": 2},
}
