"""`calibrate` as the library exports it: for a request, or for a chain of quotes in a DataFrame."""

from collections.abc import Mapping
from typing import Any

from pricing import frames
from pricing.calibration import calibrator
from pricing.calibration.request import CalibrationRequest, ModelType
from pricing.calibration.result import CalibrationResult


def calibrate(
    request: CalibrationRequest | Mapping[str, Any] | frames.DataFrame,
    *,
    model_type: ModelType | None = None,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    time_limit: float | None = None,
    columns: frames.Columns | None = None,
    set: frames.Cells | None = None,
    date_order: frames.DateOrder | None = None,
    decimal: frames.DecimalMark | None = None,
) -> CalibrationResult:
    """Fit a model to quotes. Raises PricingError if the request is invalid, or has no quote to fit.

    Without a `time_limit`, the limit is ten seconds. The keywords are for a DataFrame with a chain's
    columns: the first four are the request's fields, and the rest are the command's flags.
    """
    fields = {"model_type": model_type, "fixed": fixed, "start": start, "time_limit": time_limit}
    flags = frames.Flags(columns, set, None, date_order, decimal)
    source: Any = request
    if not frames.is_frame(source):
        frames.refuse_given(fields | flags._asdict())
        return calibrator.calibrate(source)
    chain = frames.reader().chain(source, flags)
    given = {name: value for name, value in fields.items() if value is not None}
    result = calibrator.calibrate(chain.request() | given).model_dump()
    chain.explain(result)
    return CalibrationResult.model_validate(result)
