"""One request, priced by every engine that applies."""

import time

from pricing.core.budget import Limits
from pricing.errors import PricingError
from pricing.pricer import Job, engines_for
from pricing.request import PriceRequest
from pricing.result import PriceResult
from pricing.valuation.intake import admit

# Unless it is named or alone, a simulation gets no longer: it would spend any time on a tight tolerance.
_SIMULATION_SECONDS = 0.5


def compare(request: PriceRequest, limits: Limits) -> dict[str, PriceResult | PricingError]:
    """Each engine's result or refusal, all within the one time limit. A named engine is listed first.

    The engines run from the quickest to the slowest, each with an equal share of the time left.
    """
    outcomes: dict[str, PriceResult | PricingError] = {}
    left, _ = admit(request, request.market, request.contract, limits)
    names = engines_for(request)
    jobs: list[tuple[str, Job[PriceResult]]] = []
    for name in names:
        try:
            jobs.append((name, Job(request.model_copy(update={"engine": name}), limits)))
        except PricingError as error:
            outcomes[name] = error
    deadline = time.perf_counter() + left.seconds
    for done, (name, job) in enumerate(sorted(jobs, key=lambda entry: entry[1].seconds)):
        seconds = max(deadline - time.perf_counter(), 0.0) / (len(jobs) - done)
        if name == "monte_carlo" and name != request.engine and len(jobs) > 1:
            seconds = min(seconds, _SIMULATION_SECONDS)
        try:
            outcomes[name] = job.run(seconds)
        except PricingError as error:
            outcomes[name] = error
    return {name: outcomes[name] for name in sorted(names, key=lambda name: name != request.engine)}
