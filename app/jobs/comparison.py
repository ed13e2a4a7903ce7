"""The reply to a comparison of engines."""

from app.jobs.problems import Problem, refused
from pricing import PriceResult, PricingError
from pricing.result import Reply


class EngineOutcome(Reply):
    """What one engine made of the request. One of `result` and `error` is null."""

    engine: str
    """The engine's name."""
    result: PriceResult | None
    """Its price."""
    error: Problem | None
    """Why it gave none."""


class Comparison(Reply):
    """One request, priced by every engine that applies."""

    results: list[EngineOutcome]
    """One for each engine."""

    @classmethod
    def of(cls, outcomes: dict[str, PriceResult | PricingError]) -> "Comparison":
        results = []
        for name, outcome in outcomes.items():
            if isinstance(outcome, PricingError):
                problem = Problem.model_validate_json(refused(outcome).body)
                results.append(EngineOutcome(engine=name, result=None, error=problem))
            else:
                results.append(EngineOutcome(engine=name, result=outcome, error=None))
        return cls(results=results)
