"""One seed of the sweep: the kind that it draws, and what came of it."""

import contextlib
import time
from typing import NamedTuple

import numpy as np

import pricing
from pricing.pricer import Job
from tests.sweep.kinds import all_kinds
from tests.sweep.shares import GENERAL, shares

# Under this share of the spot, an estimate is mostly rounding.
ROUNDING = 1e-13
# A reference this much sharper than the estimate shows whether that is a hundred times the error.
SHARP_ENOUGH = 200


class Verdict(NamedTuple):
    seed: int
    kind: str
    # Passed, missed, refused, or blunt if no reference was sharp enough to tell. It is rounding
    # if the two agree to twelve digits of the spot, and the estimate claims more than the reference can.
    outcome: str
    detail: str = ""  # of a miss
    trade: str = ""  # discrete, continuous, stochastic volatility or basket
    engine: str = ""  # that gave the price
    converged: bool | None = None  # None unless `auto` had an ordinary request of a general kind
    has_greeks: bool = False  # whether one beyond gamma was checked
    cautions: tuple = ()  # each engine that was checked, and its estimate over its error
    seconds: float = 0.0


class Skipped(BaseException):
    """The draw is not for the engine that is being looked at."""


@contextlib.contextmanager
def _watching(engine):
    """List each request that is priced, with its result."""
    run, seen = Job.run, []

    def watched(job, *arguments):
        if engine and not seen and job._valuation.engine.name != engine:
            raise Skipped
        seen.append([job._request, None])
        seen[-1][1] = result = run(job, *arguments)
        return result

    Job.run = watched
    try:
        yield seen
    finally:
        Job.run = run


def _spot(request):
    return getattr(request.market, "spot", None) or max(request.market.spots)


def _trade(request):
    if isinstance(request, pricing.BasketRequest):
        return "basket"
    if hasattr(request.model, "v0"):
        return "stochastic volatility"
    contract = request.contract
    schedules = [getattr(contract, name, None) for name in ("monitoring", "exercise")]
    is_continuous = contract.type == "american" or any(
        each and each.continuous for each in schedules
    )
    return "continuous" if is_continuous else "discrete"


def _cautions(checks, seen):
    """A price counts by its reference's doubt, and never by its error, which would bias a median."""
    found = []
    for request, result in seen:
        if result is None:
            continue
        estimate = result.diagnostics.error_estimate
        for check in checks:
            is_own = (check.value, check.allowed) == (result.price, estimate)
            if is_own and estimate > max(
                ROUNDING * _spot(request), SHARP_ENOUGH * check.uncertainty
            ):
                error = max(abs(check.value - check.reference), check.uncertainty, 1e-300)
                found.append((result.diagnostics.engine, estimate / error))
                break
    return tuple(found)


def kind_of(seed):
    names, weights = zip(*shares().items(), strict=True)
    return str(np.random.default_rng([seed, 19]).choice(names, p=weights))


def _outcome(draw, seed):
    """An exception is a miss, unless it is a refusal to take on the work."""
    try:
        checks = draw(seed)
    except Exception as error:
        is_refusal = isinstance(error, pricing.PricingError) and error.code != "invalid_request"
        return "refused" if is_refusal else "missed", repr(error), []
    if missed := [check for check in checks if check.missed]:
        return "missed", str(missed[0]), checks
    return "passed" if checks and checks[0].sharp else "blunt", "", checks


def crash(seed, exit_code, kind=None):
    return Verdict(seed, kind or kind_of(seed), "missed", f"its process ended with {exit_code}")


def verdict(seed, kind=None, engine=None):
    """The seed's verdict, or None if an engine is given and another would price its request."""
    kind, started = kind or kind_of(seed), time.process_time()
    try:
        with _watching(engine) as seen:
            outcome, detail, checks = _outcome(all_kinds()[kind], seed)
    except Skipped:
        return None
    found = Verdict(seed, kind, outcome, detail, seconds=time.process_time() - started)
    if not seen:
        return found
    request, result = seen[0]
    if outcome == "blunt" and checks and checks[0].uncertainty <= 10 * ROUNDING * _spot(request):
        outcome = "rounding"
    is_counted = kind in GENERAL and request.engine == "auto" and seed % 2 == 0
    return found._replace(
        outcome=outcome,
        trade=_trade(request),
        engine=result.diagnostics.engine if result else request.engine,
        converged=bool(result and result.diagnostics.converged) if is_counted else None,
        has_greeks=any(check.what in (request.greeks or ()) and check.sharp for check in checks),
        cautions=_cautions(checks, seen),
    )
