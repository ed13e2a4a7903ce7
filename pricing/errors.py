"""Why a request was not priced, by the name of the field at fault."""

from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

from pydantic import ValidationError
from pydantic_core import ErrorDetails, PydanticCustomError

Code = Literal["invalid_request", "unsupported", "too_expensive"]

_MOST_FAULTS = 20
_LONGEST_NAME = 80
_MESSAGES = {
    "missing": "is required",
    "extra_forbidden": "is not a known field",
    "union_tag_not_found": "is required",
    "float_type": "should be a number",
    "int_type": "should be a whole number",
    "tuple_type": "should be a list",
    "model_type": "should be an object",
    "model_attributes_type": "should be an object",
}


class Fault(NamedTuple):
    """One thing wrong with a request."""

    field: str
    message: str


class PricingError(ValueError):
    """A request that cannot be priced: `code` says why, and `errors` which fields are at fault."""

    def __init__(self, code: Code, errors: Sequence[Fault]) -> None:
        super().__init__(code, errors)
        self.code = code
        self.errors = tuple(errors)

    def __str__(self) -> str:
        return "; ".join(f"{field or 'request'}: {message}" for field, message in self.errors)

    def within(self, field: str) -> "PricingError":
        """The same error, for a request that was sent as this field of another."""
        faults = [Fault(f"{field}.{path}".rstrip("."), message) for path, message in self.errors]
        return PricingError(self.code, faults)


def refusal(code: Code, field: str, message: str) -> PricingError:
    """An error with one fault."""
    return PricingError(code, [Fault(field, message)])


def bad_field(field: str, message: str) -> PricingError:
    """The refusal of a request that is invalid at this field."""
    return refusal("invalid_request", field, message)


def invalid(message: str, field: str = "") -> PydanticCustomError:
    """For validators to raise; `field` continues the path of the thing being validated."""
    return PydanticCustomError("invalid", "{message}", {"field": field, "message": message})


def _fault(error: ErrorDetails, unions: Collection[str]) -> Fault:
    location = error["loc"]
    kind = error["type"]
    context = error.get("ctx", {})
    path = [
        str(part)[:_LONGEST_NAME]
        for before, part in zip(("", *location), location, strict=False)
        if before not in unions
    ]
    message = _MESSAGES.get(kind) or error["msg"].removeprefix("Input ")
    if kind.startswith("union_tag"):
        path.append("type")
        if kind == "union_tag_invalid":
            message = f"should be one of {context['expected_tags']}"
    elif kind == "invalid" and context["field"]:
        path.append(context["field"])
    return Fault(".".join(path), message)


def from_validation(error: ValidationError, unions: Collection[str]) -> PricingError:
    """pydantic's errors, with paths as the user wrote them: without the tag that follows a union."""
    details = error.errors(include_url=False, include_input=False)
    faults = [_fault(detail, unions) for detail in details[:_MOST_FAULTS]]
    # A list whose items were all refused is also reported as too short, which would mislead.
    parents = {fault.field.rpartition(".")[0] for fault in faults}
    pairs = zip(faults, details, strict=False)
    kept = [f for f, detail in pairs if detail["type"] != "too_short" or f.field not in parents]
    return PricingError("invalid_request", kept)
