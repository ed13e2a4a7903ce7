"""Any engine against another that is asked for much more, with the levels on the way to its price.

The two share their reading of the request. But this reaches what no independent pricer does, such as
an American barrier under jumps, or any path with a moving variance.
"""

import contextlib

import pricing
from tests.sweep.draws import draw, spot_of
from tests.sweep.kinds import Check, kind
from tests.sweep.levels import levels


def _price(request, seconds):
    price = pricing.price_basket if "spots" in request["market"] else pricing.price
    return price(request | {"time_limit": seconds})


def _reference(request, references, report, seconds):
    """The sharper of up to two other engines' results."""
    tolerance = min(report.error_estimate / 100, request["tolerance"]) or 1e-300
    tolerance = max(tolerance, min(report.error_estimate / 100, 1e-5 * spot_of(request)))
    found = []
    for other in [each for each in references if each["engine"] != report.engine][:2]:
        with contextlib.suppress(pricing.PricingError):
            found.append(_price(other | {"tolerance": tolerance}, seconds))
            if found[-1].diagnostics.error_estimate <= 30 * tolerance + 1e-13 * spot_of(request):
                break
    return min(found, key=lambda result: result.diagnostics.error_estimate, default=None)


@kind
def engines_against_one_another(seed, seconds=1.0, engine=None):
    _, request, references = draw(seed)
    request["engine"] = engine or request["engine"]
    result = _price(request, seconds)
    report = result.diagnostics
    if not (other := _reference(request, references, report, seconds / 2)):
        return []
    known = other.price, other.diagnostics.error_estimate
    found = [(result.price, report.error_estimate), *levels(request, seconds / 10)]
    names = ["price", *(f"level {n}" for n in range(1, len(found)))]
    return [
        Check(f"{name}, against {other.diagnostics.engine}", *own, *known)
        for name, own in zip(names, found, strict=True)
    ]
