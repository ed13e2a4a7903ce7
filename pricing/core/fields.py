"""The base class of every request object, and the kinds of number that they hold."""

import inspect
import sys
from collections.abc import Callable, Iterator, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from pricing.errors import invalid

MAX_VOLATILITY = 10.0
MAX_RATE = 2.0
MAX_MATURITY = 100.0
MAX_DATES = 20_000
MAX_SPOTS = 2_000
MAX_ASSETS = 50
MAX_ASSETS_WITH_EXERCISE = 10
MAX_ASSETS_IN_A_NOTE = 10
# Amounts stay well inside the range of a float even when divided by one another and compounded.
MIN_LEVEL = 1e-15
MAX_AMOUNT = 1e15

Item = TypeVar("Item")
# A field that takes any sequence, and keeps it as a tuple.
if TYPE_CHECKING:
    Many = Sequence[Item]
else:
    Many = tuple[Item, ...]

# Marks a `type` that the class's own call fills in. To pydantic, and so in JSON, it stays required.
OWN_TYPE: Any = ...


class _Documented(BaseModel):
    def __init_subclass__(cls, **options: Any) -> None:
        # pydantic finds the fields' docstrings through `inspect`, which would search every module.
        if file := getattr(sys.modules.get(cls.__module__), "__file__", None):
            inspect.modulesbyfile[file] = cls.__module__
        super().__init_subclass__(**options)


class Schema(_Documented):
    """Immutable, with no unknown field, NaN or infinity."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    def __init__(self, /, **fields: Any) -> None:
        if "type" not in fields and (tag := type(self).model_fields.get("type")):
            fields["type"] = get_args(tag.annotation)[0]
        super().__init__(**fields)

    # As on pydantic's own: validating a dict does not go through it.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        return ((name, value) for name, value in super().__repr_args__() if value is not None)


def examples(*objects: dict[str, Any]) -> ConfigDict:
    """Working examples for a spot of 100. The schema shows them, and the support table rests on them."""
    return ConfigDict(json_schema_extra={"examples": list(objects)})


def one_of(schema: Schema, usual: str, other: str) -> None:
    """For validators: exactly one of these two fields must be given."""
    values = schema.__dict__
    if values[usual] is None and values[other] is None:
        raise invalid(f"is required, or else {other}", usual)
    if values[usual] is not None and values[other] is not None:
        raise invalid(f"give either this or {usual}", other)


def _within(low: float, high: float, hint: str) -> Callable[[float], float]:
    def check(value: float) -> float:
        if low <= value <= high:
            return value
        if value < low == 0:
            raise invalid(f"{value:g} is negative")
        breach = f"above {high:g}" if value > high else f"below {low:g}"
        raise invalid(f"{value:.12g} is {breach}; {hint.format(value, value / 100)}")

    return check


def _whole(value: object) -> object:
    """JSON has one kind of number, so 12.0 is a whole one."""
    if type(value) is int:
        return value
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    return int(value) if isinstance(value, Integral) and not isinstance(value, bool) else value


Number = Annotated[float, Field(strict=True)]
Flag = Annotated[bool, Field(strict=True)]
Level = Annotated[
    Number,
    Field(gt=0, le=MAX_AMOUNT),
    AfterValidator(_within(MIN_LEVEL, MAX_AMOUNT, "rescale the prices")),
]
Amount = Annotated[Number, Field(ge=0, le=MAX_AMOUNT)]
Count = Annotated[int, Field(strict=True, ge=0, le=10**6), BeforeValidator(_whole)]
DateCount = Annotated[int, Field(strict=True, ge=1, le=MAX_DATES), BeforeValidator(_whole)]
Resolution = Annotated[int, Field(strict=True, ge=8, le=10**8), BeforeValidator(_whole)]
Seed = Annotated[int, Field(strict=True, ge=0, le=2**63 - 1), BeforeValidator(_whole)]
StepCount = Annotated[int, Field(strict=True, ge=1, le=10**7), BeforeValidator(_whole)]
Volatility = Annotated[
    Number,
    Field(json_schema_extra={"minimum": 0, "maximum": MAX_VOLATILITY}),
    AfterValidator(_within(0, MAX_VOLATILITY, "volatilities are decimals, so {:g}% is {:g}")),
]
Rate = Annotated[
    Number,
    Field(json_schema_extra={"minimum": -MAX_RATE, "maximum": MAX_RATE}),
    AfterValidator(_within(-MAX_RATE, MAX_RATE, "rates are decimals, so {:g}% is {:g}")),
]
Years = Annotated[
    Number,
    Field(json_schema_extra={"minimum": 0, "maximum": MAX_MATURITY}),
    AfterValidator(_within(0, MAX_MATURITY, "times are in years")),
]
