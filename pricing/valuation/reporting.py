"""The diagnostics of a result."""

import math
from collections.abc import Sequence
from typing import Any

from pricing.core.problem import ALLOWANCES, Notice, Solution
from pricing.numerics import clock
from pricing.version import VERSION

_LARGEST_LOG = 670.0  # an end this far from the spot is as good as open
_, _DELTA_ALLOWANCE, _GAMMA_ALLOWANCE = ALLOWANCES.tolist()


def _intervals(
    boundary: list[tuple[float, float, float]], spot: float
) -> list[dict[str, float | None]]:
    """The fields of each `ExerciseInterval`."""
    exp, least, most = math.exp, -_LARGEST_LOG, _LARGEST_LOG
    return [
        {
            "time": when,
            "lower": spot * exp(low) if least < low < most else None,
            "upper": spot * exp(high) if most > high > least else None,
        }
        for when, low, high in boundary
    ]


def _one_for_each_code(warnings: Sequence[Notice]) -> list[dict[str, str]]:
    """The fields of the last warning with each code."""
    return list({warning.code: warning._asdict() for warning in warnings}.values())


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
    if error > tolerance:
        message = f"The price may be off by {error:.2g}; the tolerance is {tolerance:.2g}."
        warnings = [*warnings, Notice(code="not_converged", message=message)]
    boundary = solution.boundary if solution else None
    return {
        "engine": engine,
        "error_estimate": error,
        "tolerance": tolerance,
        "converged": error <= tolerance,
        "grid_points": solution.grid_points if solution else None,
        "time_steps": solution.time_steps if solution else None,
        "warnings": _one_for_each_code(warnings) if warnings else [],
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
) -> dict[str, Any]:
    """`summary` for a solution with three errors, in units of `spot`, begun at this clock reading."""
    error, delta_error, gamma_error = solution.errors.tolist()
    warnings = [*warnings, *solution.warnings]
    doubts = [each.message for each in warnings if each.code == "greeks_inaccurate"]
    if len(doubts) > 1:
        warnings.append(Notice("greeks_inaccurate", " ".join(dict.fromkeys(doubts))))
    fields = summary(engine, solution, spot, error * spot, tolerance, warnings, started)
    if max(delta_error / _DELTA_ALLOWANCE, gamma_error / _GAMMA_ALLOWANCE) > tolerance / spot:
        found = {warning["code"]: warning for warning in fields["warnings"]}
        message = f"Delta may be off by {delta_error:.2g} and gamma by {gamma_error / spot:.2g}."
        if "greeks_inaccurate" in found:
            message += " " + found["greeks_inaccurate"]["message"]
        found["greeks_inaccurate"] = Notice(code="greeks_inaccurate", message=message)._asdict()
        fields["warnings"] = list(found.values())
    return fields
