"""A file of quotes, fitted here or through a service."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from rich.console import Console

from app.books import Options
from app.books.chain import Chain
from app.books.printable import printable
from app.cli import smiles
from app.cli.price import Venue, is_json, is_terminal
from app.cli.remote import calibrate_through
from app.errors import ServiceError
from app.jobs.body import decode_json, parse_json
from pricing import CalibrationRequest, PricingError
from pricing.calibration.calibrator import calibrate_within
from pricing.core.budget import Limits
from pricing.errors import bad_field
from pricing.request import validate


class Choices(NamedTuple):
    """The flags that go over what the file says."""

    model_type: str | None
    fixed: dict[str, float]
    start: dict[str, float]
    time_limit: float | None


def _chosen(request: object, choices: Choices) -> dict[str, Any]:
    if not isinstance(request, dict):
        raise bad_field("", "should be an object")
    for name, value in choices._asdict().items():
        if isinstance(value, dict) and isinstance(request.get(name), dict):
            request[name] |= value
        elif value not in (None, {}):
            request[name] = value
    if "model_type" not in request:
        raise bad_field("model_type", "is required; give --model, such as --model heston")
    return request


def _fit(
    request: dict[str, Any], venue: Venue, progress: Callable[[str], object]
) -> dict[str, Any]:
    if venue.url:
        return calibrate_through(venue.url, venue.api_key, request)
    checked = validate(CalibrationRequest, request)
    settings = venue.settings
    limits = Limits(checked.time_limit or settings.time_limit, settings.memory_limit_bytes)
    return calibrate_within(checked, limits, progress).model_dump(mode="json")


def calibrate_file(
    name: str,
    output: Path | None,
    plot: Path | None,
    options: Options,
    choices: Choices,
    venue: Venue,
) -> int:
    """Fit the file's quotes, and write and show the result; return the exit status."""
    try:
        data = sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()
        most = venue.settings.max_body_bytes
        chain = None if is_json(data, options) else Chain(data, options, most)
        request = _chosen(chain.request() if chain else parse_json(decode_json(data)), choices)
        if output is not None and output.suffix.lower() in (".xlsx", ".xls"):
            raise bad_field("--output", "a fit is written as JSON; give a name such as fit.json")
        to_terminal = is_terminal(output)
        if plot:
            smiles.check_format(plot)
        with Console(stderr=True).status("Calibrating") as status:
            result = _fit(request, venue, status.update)
        if chain:
            chain.explain(result)
        if output is not None and not to_terminal:
            output.write_text(json.dumps(result) + "\n")
        elif not to_terminal:
            print(json.dumps(result))
        smiles.show(result, Console(stderr=output is None and not to_terminal))
        if plot:
            smiles.draw(result, plot)
    except (OSError, PricingError, ServiceError) as error:
        print(printable(f"fgt-pricer: {error}"), file=sys.stderr)
        return 2
    return 0 if result["diagnostics"]["converged"] else 1
