"""Seeded random requests, each held against another engine at a much tighter tolerance.

The levels on the way to each price are held against it too.
"""

from typing import NamedTuple

import pricing
from tests.sweep.draws import draw, spot_of
from tests.sweep.levels import levels


class Verdict(NamedTuple):
    seed: int
    kind: str
    engine: str  # as it was asked for
    converged: bool = False
    refused: bool = False
    fault: str | None = None  # an estimate that was too small, or an exception
    price: float | None = None
    reference: float | None = None
    checked: bool = False  # whether the reference was at least three times as sharp as the estimate
    caution: float | None = None  # the estimate over the error, where the reference shows the error


def _price(request, seconds):
    price = pricing.price_basket if "spots" in request["market"] else pricing.price
    try:
        return price(request | {"time_limit": seconds})
    except pricing.PricingError as error:
        if error.code == "invalid_request":
            raise
        return None


def _reference(request, references, report, seconds):
    """The sharper of up to two other engines' results."""
    tolerance, found = min(report.error_estimate / 100, request["tolerance"]) or 1e-300, []
    tolerance = max(tolerance, min(report.error_estimate / 100, 1e-5 * spot_of(request)))
    for other in [each for each in references if each["engine"] != report.engine][:2]:
        if result := _price(other | {"tolerance": tolerance}, seconds):
            found.append(result)
            if result.diagnostics.error_estimate <= 30 * tolerance + 1e-13 * spot_of(request):
                break
    return min(found, key=lambda result: result.diagnostics.error_estimate, default=None)


def judge(seed, seconds, engine=None):
    """One request's verdict. It has these seconds, and each reference half as many."""
    verdict = Verdict(seed, "none", "none")
    try:
        kind, request, references = draw(seed)
        request["engine"] = engine or request["engine"]
        verdict = Verdict(seed, kind, request["engine"])
        if not (result := _price(request, seconds)):
            return verdict._replace(refused=True)
        report = result.diagnostics
        verdict = verdict._replace(converged=report.converged, price=result.price)
        reference = _reference(request, references, report, seconds / 2)
        found = [(result.price, report.error_estimate), *levels(request, seconds / 10)]
    except Exception as error:
        return verdict._replace(fault=repr(error))
    if reference is None:
        return verdict
    error, doubt = abs(result.price - reference.price), reference.diagnostics.error_estimate
    for price, estimate in found:
        if abs(price - reference.price) > estimate + doubt:
            other = f"{reference.diagnostics.engine} {reference.price!r} ± {doubt:.1e}"
            verdict = verdict._replace(
                fault=f"{report.engine} {price:.16g} ± {estimate:.1e} against {other}"
            )
    return verdict._replace(
        reference=reference.price,
        checked=3 * doubt <= report.error_estimate,
        caution=report.error_estimate / error if error > 2 * doubt else None,
    )
