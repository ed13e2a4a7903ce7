"""The models' and contracts' own examples, and which engines price each pair of them."""

from collections.abc import Iterator
from typing import Any, NamedTuple, get_args

from pricing.contracts import AnyContract
from pricing.core.contract import Feature
from pricing.core.process import Family
from pricing.core.worst_of import ON_DATES, WATCHED_CONTINUOUSLY
from pricing.models import AnyModel
from pricing.request import PriceRequest
from pricing.valuation.selection import applicable, capable
from pricing.valuation.trade import resolve

Example = dict[str, Any]

MARKET = {"spot": 100, "rate": 0.1, "dividend_yield": 0}
_BASKET_MODELS = {"black_scholes": Family.DIFFUSION, "merton": Family.NORMAL_JUMP_DIFFUSION}


def _examples(union: object) -> list[Example]:
    extras = (kind.model_config["json_schema_extra"] for kind in get_args(union))
    return [example for extra in extras for example in extra["examples"]]


MODELS = _examples(AnyModel)
CONTRACTS = _examples(AnyContract)


class Support(NamedTuple):
    """The engines for one model and one form of contract, in the order that `auto` prefers."""

    model: str
    contract: str
    monitoring: str | None  # "discrete", "continuous", or None if the contract has none
    exercise: str | None  # likewise, for early exercise
    engines: list[str]
    example: Example

    @property
    def form(self) -> str:
        """The form of contract, in words."""
        kinds = ((self.monitoring, "monitoring"), (self.exercise, "exercise"))
        return ", ".join([self.contract, *(f"{kind} {what}" for kind, what in kinds if kind)])


def _kind(schedule: Example | None) -> str | None:
    if schedule is None:
        return None
    return "continuous" if schedule.get("continuous") else "discrete"


def support() -> Iterator[Support]:
    """A row for each pair of example model and example contract."""
    for model in MODELS:
        for contract in CONTRACTS:
            example = {"market": MARKET, "model": model, "contract": contract}
            request = PriceRequest.model_validate(example)
            problem = resolve(request).problem
            engines = [engine.name for engine in applicable(problem)]
            exercise = _kind(contract.get("exercise"))
            if Feature.CONTINUOUS_EXERCISE in problem.features:
                exercise = "continuous"
            kinds = _kind(contract.get("monitoring", contract.get("knock_in_monitoring"))), exercise
            yield Support(model["type"], contract["type"], *kinds, engines, example)


def basket_support() -> Iterator[tuple[str, str | None, list[str]]]:
    """For each model and kind of early exercise, the engines that price a basket of two assets."""
    kinds = {None: [], "discrete": [Feature.EXERCISE], "continuous": [Feature.CONTINUOUS_EXERCISE]}
    for model, family in _BASKET_MODELS.items():
        for kind, features in kinds.items():
            engines = capable(family, frozenset(features), basket=True)
            yield model, kind, [engine.name for engine in engines]


def worst_of_support() -> Iterator[tuple[str, str, list[str]]]:
    """For each model and way to watch the knock-in, the engines that price a note on two assets."""
    for model, family in _BASKET_MODELS.items():
        for kind, features in (("discrete", ON_DATES), ("continuous", WATCHED_CONTINUOUSLY)):
            yield model, kind, [engine.name for engine in capable(family, features, basket=True)]
