"""One request, priced by every engine that applies."""

from collections.abc import Mapping
from typing import Any

from pricing.core.budget import Limits
from pricing.core.sheet import Printed, Sheet
from pricing.errors import PricingError
from pricing.numerics import clock
from pricing.pricer import Job, engines_for
from pricing.problems import Problem, problem_of
from pricing.request import PriceRequest, validate
from pricing.result import PriceResult, Reply
from pricing.valuation.intake import admit

# Unless it is named or alone, a simulation gets no longer: it would spend any time on a tight tolerance.
_SIMULATION_SECONDS = 0.5


class EngineOutcome(Reply):
    """What one engine made of the request. One of `result` and `error` is null."""

    engine: str
    """The engine's name."""
    result: PriceResult | None
    """Its price."""
    error: Problem | None
    """Why it gave none."""


class Comparison(Printed, Reply):
    """One request, priced by every engine that applies."""

    results: list[EngineOutcome]
    """One for each engine."""

    def _sheet(self) -> Sheet:
        rows = [["engine", "price", "time"]]
        notes = []
        for each in self.results:
            if each.result:
                report = each.result.diagnostics
                rows.append([each.engine, each.result._headline(), report._time()])
                notes += [f"{each.engine}: {note}" for note in report._notes()]
            elif each.error:
                rows.append([each.engine, "refused"])
                notes.append(f"{each.engine}: {each.error.detail}")
        return Sheet("Comparison", rows=rows, notes=notes)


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
    deadline = clock.perf_counter() + left.seconds
    for done, (name, job) in enumerate(sorted(jobs, key=lambda entry: entry[1].seconds)):
        seconds = max(deadline - clock.perf_counter(), 0.0) / (len(jobs) - done)
        if name == "monte_carlo" and name != request.engine and len(jobs) > 1:
            seconds = min(seconds, _SIMULATION_SECONDS)
        try:
            outcomes[name] = job.run(seconds)
        except PricingError as error:
            outcomes[name] = error
    return {name: outcomes[name] for name in sorted(names, key=lambda name: name != request.engine)}


def compare_engines(
    request: PriceRequest | Mapping[str, Any], limits: Limits | None = None
) -> Comparison:
    """Price one option with every engine that applies, with the errors and the time limit of `price`."""
    checked = validate(PriceRequest, request)
    outcomes = compare(checked, limits or Limits(checked.time_limit or Limits().seconds))
    results = [
        EngineOutcome(engine=name, result=None, error=problem_of(outcome))
        if isinstance(outcome, PricingError)
        else EngineOutcome(engine=name, result=outcome, error=None)
        for name, outcome in outcomes.items()
    ]
    return Comparison(results=results)
