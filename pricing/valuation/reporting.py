"""The diagnostics of a result."""

import math
from collections.abc import Sequence
from typing import Any

from pricing.core.problem import ALLOWANCES, Notice, Solution
from pricing.numerics import clock
from pricing.result import Diagnostics
from pricing.version import VERSION

_LARGEST_LOG = 670.0  # an end this far from the spot is as good as open


def _intervals(
    boundary: list[tuple[float, float, float]], spot: float
) -> list[dict[str, float | None]]:
    """The fields of each `ExerciseInterval`."""
    return [
        {
            "time": when,
            "lower": spot * math.exp(low) if abs(low) < _LARGEST_LOG else None,
            "upper": spot * math.exp(high) if abs(high) < _LARGEST_LOG else None,
        }
        for when, low, high in boundary
    ]


def summary(
    engine: str,
    solution: Solution | None,
    spot: float,
    error: float,
    tolerance: float,
    warnings: Sequence[Notice],
    started: float,
) -> dict[str, Any]:
    """The fields of the diagnostics, for an error in currency. A formula needs no `solution`."""
    found = {warning.code: warning._asdict() for warning in warnings}
    if error > tolerance:
        message = f"The price may be off by {error:.2g}; the tolerance is {tolerance:.2g}."
        found["not_converged"] = Notice(code="not_converged", message=message)._asdict()
    boundary = solution.boundary if solution else None
    return {
        "engine": engine,
        "error_estimate": error,
        "tolerance": tolerance,
        "converged": error <= tolerance,
        "grid_points": solution.grid_points if solution else None,
        "time_steps": solution.time_steps if solution else None,
        "warnings": list(found.values()),
        "exercise_boundary": None if boundary is None else _intervals(boundary, spot),
        "elapsed_ms": 1e3 * (clock.perf_counter() - started),
        "version": VERSION,
    }


def diagnose(
    engine: str,
    solution: Solution,
    spot: float,
    tolerance: float,
    warnings: Sequence[Notice],
    started: float,
) -> Diagnostics:
    """Diagnostics for a solution with three errors, in units of `spot`, begun at this clock reading."""
    error, delta_error, gamma_error = solution.errors.tolist()
    warnings = [*warnings, *solution.warnings]
    if len(doubts := [each.message for each in warnings if each.code == "greeks_inaccurate"]) > 1:
        warnings.append(Notice("greeks_inaccurate", " ".join(dict.fromkeys(doubts))))
    fields = summary(engine, solution, spot, error * spot, tolerance, warnings, started)
    if max(delta_error / ALLOWANCES[1], gamma_error / ALLOWANCES[2]) > tolerance / spot:
        found = {warning["code"]: warning for warning in fields["warnings"]}
        message = f"Delta may be off by {delta_error:.2g} and gamma by {gamma_error / spot:.2g}."
        if "greeks_inaccurate" in found:
            message += " " + found["greeks_inaccurate"]["message"]
        found["greeks_inaccurate"] = Notice(code="greeks_inaccurate", message=message)._asdict()
        fields["warnings"] = list(found.values())
    return Diagnostics.model_validate(fields)
