"""The parts of the OpenAPI document that FastAPI cannot see, since bodies are parsed by hand."""

from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from app.problems import Problem
from pricing import BasketRequest, PriceRequest, catalogue
from pricing.baskets.request import EXAMPLE

_REFERENCE = "#/components/schemas/{model}"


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


def _body(kind: type, examples: dict[str, Any]) -> dict[str, Any]:
    content = {"schema": {"$ref": _REFERENCE.format(model=kind.__name__)}, "examples": examples}
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


def price_request_body() -> dict[str, Any]:
    """The `openapi_extra` of a route that takes a PriceRequest."""
    return _body(PriceRequest, _examples())


def basket_request_body() -> dict[str, Any]:
    """The `openapi_extra` of a route that takes a BasketRequest."""
    return _body(
        BasketRequest, {"bermudan": {"summary": "Bermudan put on two assets", "value": EXAMPLE}}
    )


def add_schemas(app: FastAPI) -> None:
    """Have the app's document define the request and the problem."""
    generate = app.openapi

    def document() -> dict[str, Any]:
        if app.openapi_schema is None:
            _, schemas = models_json_schema(
                [
                    (PriceRequest, "validation"),
                    (BasketRequest, "validation"),
                    (Problem, "serialization"),
                ],
                ref_template=_REFERENCE,
            )
            generate()["components"]["schemas"].update(schemas["$defs"])
        return generate()

    app.openapi = document  # type: ignore[method-assign]
