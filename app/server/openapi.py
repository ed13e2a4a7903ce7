"""The parts of the OpenAPI document that FastAPI cannot see, since bodies are parsed by hand."""

import functools
import json
import math
from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from app import books
from app.books.sheets import WORKBOOK_TYPE
from app.jobs.batch import BatchRequest
from app.jobs.problems import Problem
from pricing import BasketRequest, PriceRequest
from pricing.baskets.request import EXAMPLE, NOTE_EXAMPLE
from pricing.calibration import request as calibration
from pricing.implied import ImpliedVolatilityRequest
from pricing.ladder import LadderRequest
from pricing.valuation import catalogue

_REFERENCE = "#/components/schemas/{model}"
_BODIES = (
    PriceRequest,
    BasketRequest,
    LadderRequest,
    ImpliedVolatilityRequest,
    BatchRequest,
    calibration.CalibrationRequest,
)
_CSV = {
    "text/csv": {"schema": {"type": "string"}},
    WORKBOOK_TYPE: {"schema": {"type": "string", "format": "binary"}},
}
CSV_REPLY = {"description": "The book with its results.", "content": _CSV}
_KEY_USE = "Needed under /v1 if the server has keys."


@functools.cache
def _examples() -> dict[str, Any]:
    """Every form of contract under the first model that prices it, then every model."""
    rows = [row for row in catalogue.support() if row.engines]
    examples: dict[str, Any] = {}
    for row in sorted(rows, key=lambda row: row.contract != "barrier"):
        examples.setdefault(row.form, row.example)
    for row in rows:
        if row.contract == "bermudan" and row.model != rows[0].model:
            examples.setdefault(f"{row.contract} under {row.model}", row.example)
    return {
        name.replace(",", "").replace(" ", "_"): {"summary": name, "value": value}
        for name, value in examples.items()
    }


def json_body(kind: type) -> dict[str, Any]:
    """The `openapi_extra` of a route that takes this schema."""
    singles = _examples()
    first = next(iter(singles.values()))["value"]
    contract = singles["american_continuous_exercise"]["value"]["contract"]
    quote = {"market": catalogue.MARKET, "contract": contract, "price": 12.17}
    others = {
        BasketRequest: EXAMPLE,
        LadderRequest: {"request": first, "spots": [96, 100, 104]},
        ImpliedVolatilityRequest: quote,
        calibration.CalibrationRequest: calibration.EXAMPLE,
        BatchRequest: {"requests": [first], "basket_requests": [EXAMPLE]},
    }
    examples: dict[str, Any] = {"example": {"value": others[kind]}} if kind in others else singles
    if kind is BasketRequest:
        examples["autocallable"] = {"summary": "worst-of autocallable", "value": NOTE_EXAMPLE}
    content = {"schema": {"$ref": _REFERENCE.format(model=kind.__name__)}, "examples": examples}
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


def file_body(query: type[books.Options]) -> dict[str, Any]:
    """The `openapi_extra` of a file's route. Generators know no text/csv body, and any type is taken."""
    content = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
    description = (
        "The bytes of a CSV file in any usual encoding, or of a workbook, under any Content-Type."
    )
    lists = {"type": "array", "items": {"type": "string"}}
    options = query.model_json_schema()["properties"]
    parameters = [
        {"name": name, "in": "query", "description": own["description"]}
        | {"schema": own.get("anyOf", [lists])[0]}
        for name, own in options.items()
        if name != "solve" or "model" not in options
    ]
    body = {"required": True, "description": description, "content": content}
    return {"parameters": parameters, "requestBody": body}


def _describe_defaults(schemas: dict[str, Any]) -> None:
    """Move each default into its description, since openapi-typescript would make its field required."""
    for schema in schemas.values():
        for rules in schema["properties"].values():
            if (default := rules.pop("default", None)) is not None:
                rules["description"] += f" Default: `{json.dumps(default)}`."


def _suit_generators(schemas: dict[str, Any]) -> None:
    """Spell out what generators of typed clients would otherwise get wrong."""
    for owner, schema in schemas.items():
        for name, rules in schema["properties"].items():
            if "const" in rules:  # so that a new object starts with its own `type`
                rules["default"] = rules["const"]
            if "discriminator" in rules:
                # A union's class is named after its title, and numbered if two share one.
                rules["title"] = owner.removesuffix("Request") + rules["title"]
            if name == "id" and (owner.endswith("Request") or owner == "Quote"):
                # Generators make a broken class of a string or a number, and an Object of no type.
                del rules["anyOf"]
            for choice in rules.get("anyOf", [rules]):
                own = choice.get("items", choice)
                if own.get("type") == "integer" and own.get("maximum", math.inf) >= 2**31:
                    own["format"] = "int64"  # an integer with no format is given 32 bits


def add_schemas(app: FastAPI) -> None:
    """Have the app's document define the requests, the problem and the key."""
    generate = app.openapi

    def document() -> dict[str, Any]:
        if app.openapi_schema is None:
            kinds: list[Any] = [(kind, "validation") for kind in _BODIES]
            kinds.append((Problem, "serialization"))
            _, schemas = models_json_schema(kinds, ref_template=_REFERENCE)
            _describe_defaults(schemas["$defs"])
            components = generate()["components"]
            components["schemas"].update(schemas["$defs"])
            _suit_generators(components["schemas"])
            key = {"type": "http", "scheme": "bearer", "description": _KEY_USE}
            components["securitySchemes"] = {"api_key": key}
            generate()["security"] = [{}, {"api_key": []}]
        return generate()

    app.openapi = document  # type: ignore[method-assign]
