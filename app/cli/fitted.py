"""A model from a file, for every trade of a book."""

import contextlib
import json
from pathlib import Path
from typing import Any

from app.errors import ServiceError
from app.jobs.batch import Entry
from app.jobs.body import decode_json, parse_json
from pricing.core.fields import Schema
from pricing.errors import PricingError, bad_field
from pricing.models import TaggedModel
from pricing.request import validate


class _Fit(Schema):
    model: TaggedModel


def read_model(path: Path) -> dict[str, Any]:
    """The model in a calibration's reply, or in a file that holds only a model."""
    if not path.exists():
        advice = "give the file that calibrate wrote, or name a type with --set model=TYPE"
        raise bad_field("--model", f"there is no file {str(path)!r}; {advice}")
    try:
        content = parse_json(decode_json(path.read_bytes()))
        model = content.get("model", content) if isinstance(content, dict) else content
        return validate(_Fit, {"model": model}).model.model_dump(mode="json", exclude_none=True)
    except (PricingError, ServiceError) as error:
        raise bad_field("--model", f"{path} holds no fit and no model. {error}") from None


def with_model(entry: Entry, model: dict[str, Any]) -> Entry:
    """The JSON trade under this model. One that is malformed is left to get its own error."""
    if entry.kind != "price":
        raise bad_field("--model", "is for prices on one asset, and the file has other requests")
    with contextlib.suppress(PricingError, ServiceError):
        if isinstance(request := parse_json(entry.text, takes_nan=True), dict):
            return entry._replace(text=json.dumps(request | {"model": model}))
    return entry
