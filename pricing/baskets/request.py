"""A request for one basket, and its result."""

import itertools
import operator
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from pricing.contracts.base import Option
from pricing.contracts.note_terms import NoteTerms
from pricing.contracts.schedule import Schedule
from pricing.core.fields import (
    MAX_AMOUNT,
    MAX_ASSETS,
    MAX_ASSETS_IN_A_NOTE,
    MAX_ASSETS_WITH_EXERCISE,
    OWN_TYPE,
    Level,
    Many,
    Number,
    Rate,
    Schema,
    Volatility,
    examples,
)
from pricing.core.sheet import Printed, Sheet, measured
from pricing.errors import invalid
from pricing.market import Money
from pricing.models.base import Intensity
from pricing.models.gaussian import JumpMean, JumpStdev
from pricing.request import Options
from pricing.result import Diagnostics, Labelled, NoteOutlook, price_sheet

# A matrix typed to ten decimals may miss being symmetric or semi-definite by this much.
_SLACK = 1e-9
# Lists with an entry for each date, and not for each asset.
_BY_DATE = ("call_levels", "coupon_levels")

EXAMPLE: dict[str, Any] = {
    "market": {"spots": [40, 40], "rate": 0.06, "dividend_yields": [0.04, 0.04]},
    "model": {
        "type": "black_scholes",
        "volatilities": [0.2, 0.2],
        "correlation": [[1, 0.25], [0.25, 1]],
    },
    "contract": {
        "type": "basket",
        "payoff": "weighted_sum",
        "option_type": "put",
        "strike": 40,
        "maturity": 1,
        "exercise": {"count": 10},
    },
}
NOTE_EXAMPLE = EXAMPLE | {
    "contract": {
        "type": "autocallable",
        "notional": 100,
        "initial_levels": [40, 42],
        "maturity": 2,
        "observations": {"count": 8},
        "call_level": 1,
        "coupon": 0.02,
        "coupon_level": 0.7,
        "memory": True,
        "knock_in_level": 0.6,
    }
}

_DIFFUSIONS = {"volatilities": [0.2, 0.2], "correlation": [[1, 0.25], [0.25, 1]]}
_JUMPS = {"intensity": 0.5, "means": [-0.1, -0.1], "stdevs": [0.15, 0.15]}
_PUT = {"type": "basket", "payoff": "weighted_sum", "option_type": "put", "strike": 100}


def _is_correlation(rows: Many[Many[float]]) -> Many[Many[float]]:
    if any(len(row) != len(rows) for row in rows):
        raise invalid("should be square")
    entries = list(itertools.chain(*rows))  # for so few, lists are quicker than arrays
    if max(map(abs, entries)) > 1 + _SLACK or min(entries[:: len(rows) + 1]) < 1 - _SLACK:
        raise invalid("should have ones on its diagonal, and every entry from -1 to 1")
    if max(map(operator.sub, entries, itertools.chain(*zip(*rows, strict=True)))) > _SLACK:
        raise invalid("should be symmetric")
    if (least := np.linalg.eigvalsh(rows)[0]) < -_SLACK * len(rows):
        why = f"it is not positive semi-definite, with an eigenvalue of {least:.3g}"
        raise invalid(f"is impossible: {why}")
    return rows


_EACH = Field(min_length=1, max_length=MAX_ASSETS)
Correlation = Annotated[
    Many[Annotated[Many[Number], _EACH]], _EACH, AfterValidator(_is_correlation)
]


class BasketMarket(Money):
    """Today's market for several assets."""

    spots: Annotated[Many[Level], _EACH]
    """Price of one unit of each asset, in currency."""
    dividend_yields: Annotated[Many[Rate], _EACH] | None = None
    """Each asset's yield, a continuously compounded decimal per year; zeros by default."""


class CommonJumps(Schema):
    """Jumps that move all the assets at once."""

    intensity: Intensity
    """Expected number of jumps per year."""
    means: Annotated[Many[JumpMean], _EACH]
    """Mean of each asset's log jump, a pure number."""
    stdevs: Annotated[Many[JumpStdev], _EACH]
    """Standard deviation of each asset's log jump, a pure number."""
    correlation: Correlation
    """Correlations of the log jumps, from -1 to 1."""


class OwnJumps(Schema):
    """Jumps of each asset alone."""

    intensities: Annotated[Many[Intensity], _EACH]
    """Each asset's expected number of jumps per year."""
    means: Annotated[Many[JumpMean], _EACH]
    """Mean of each asset's log jump, a pure number."""
    stdevs: Annotated[Many[JumpStdev], _EACH]
    """Standard deviation of each asset's log jump, a pure number."""


class _Diffusions(Schema):
    volatilities: Annotated[Many[Volatility], _EACH]
    """Each asset's volatility, a decimal per square root of a year."""
    correlation: Correlation
    """Correlations of the diffusions, from -1 to 1. The matrix may be singular."""


class BasketBlackScholes(_Diffusions):
    """Correlated geometric Brownian motions."""

    model_config = examples({"type": "black_scholes"} | _DIFFUSIONS)

    type: Literal["black_scholes"] = OWN_TYPE
    """The name of the model."""


class BasketMerton(_Diffusions):
    """Black-Scholes with lognormal jumps, common to the assets or their own."""

    model_config = examples(
        {"type": "merton", "common_jumps": _JUMPS | {"correlation": [[1, 0.5], [0.5, 1]]}}
        | _DIFFUSIONS
    )

    type: Literal["merton"] = OWN_TYPE
    """The name of the model."""
    common_jumps: CommonJumps | None = None
    """Jumps that move all the assets at once."""
    own_jumps: OwnJumps | None = None
    """Jumps of each asset alone."""


class BasketOption(Option):
    """A call or put on a function of several spots."""

    model_config = examples(
        _PUT | {"maturity": 1}, _PUT | {"maturity": 1, "exercise": {"count": 10}}
    )

    type: Literal["basket"] = OWN_TYPE
    """The kind of contract."""
    payoff: Literal["weighted_sum", "geometric", "max", "min"]
    """The underlying: the sum of weight times spot, the product of spot to the weight, or the
    largest or smallest weight times spot."""
    weights: Annotated[Many[Annotated[Number, Field(ge=-1e6, le=1e6)]], _EACH] | None = None
    """One for each asset, a pure number, used as given. By default 1/n, or 1 for `max` and `min`."""
    strike: Annotated[Number, Field(ge=-MAX_AMOUNT, le=MAX_AMOUNT)]
    """Strike, in currency. Only that of a `weighted_sum` may be negative."""
    exercise: Schedule | None = None
    """When the holder may exercise early; without it the option is European."""

    @model_validator(mode="after")
    def _terms_fit(self) -> Self:
        if self.strike < 0 and self.payoff != "weighted_sum":
            raise invalid("may be negative only for a weighted_sum", "strike")
        if self.payoff in ("max", "min") and min(self.weights or (0,)) < 0:
            raise invalid(f"may not be negative for a {self.payoff}", "weights")
        return self


class BasketAutocallable(NoteTerms):
    """An autocallable note whose performance p is the worst ratio of a spot to its initial level."""

    model_config = examples(NOTE_EXAMPLE["contract"] | {"initial_levels": [100, 100]})

    initial_levels: Annotated[Many[Level], _EACH] | None = None
    """Each asset's level at issue, in currency. By default the spots."""


class BasketRequest(Options):
    """One trade on several assets. The largest spot, or a notional, scales the default tolerance."""

    market: BasketMarket
    """Today's spots and rates."""
    model: Annotated[BasketBlackScholes | BasketMerton, Field(discriminator="type")]
    """The risk-neutral law of the spots."""
    contract: Annotated[BasketOption | BasketAutocallable, Field(discriminator="type")]
    """The option or the note."""

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        count = len(self.market.spots)
        model = self.model
        parts = {name: getattr(self, name) for name in ("market", "model", "contract")}
        if isinstance(model, BasketMerton):
            parts |= {"model.common_jumps": model.common_jumps, "model.own_jumps": model.own_jumps}
        for path, part in parts.items():
            for name, value in vars(part).items() if part else ():
                if isinstance(value, tuple) and len(value) != count and name not in _BY_DATE:
                    raise invalid(f"has {len(value)} entries for {count} spots", f"{path}.{name}")
        if isinstance(self.contract, BasketAutocallable):
            if count > MAX_ASSETS_IN_A_NOTE:
                message = f"has {count} assets; a note takes at most {MAX_ASSETS_IN_A_NOTE}"
                raise invalid(message, "market.spots")
        elif self.contract.exercise is not None and count > MAX_ASSETS_WITH_EXERCISE:
            message = f"has {count} assets; early exercise takes at most {MAX_ASSETS_WITH_EXERCISE}"
            raise invalid(message, "market.spots")
        return self


class BasketResult(Printed, Labelled):
    """A basket's price, its Greeks and its diagnostics."""

    price: float
    """Value today, in currency."""
    delta: list[float]
    """First derivative of the price in each spot, in units of that asset."""
    gamma: list[list[float]]
    """Second derivatives of the price in each pair of spots, per unit of currency."""
    vega: list[float] | None = None
    """Change in price, in currency, per 1.00 of each volatility. Null unless asked for."""
    theta: float | None = None
    """Change in price, in currency, per year that passes. Null unless asked for."""
    rho: float | None = None
    """Change in price, in currency, per 1.00 of rate. Null unless asked for."""
    vanna: list[float] | None = None
    """Change in each delta per 1.00 of that asset's volatility. Null unless asked for."""
    volga: list[float] | None = None
    """Change in each vega, in currency, per 1.00 of that volatility. Null unless asked for."""
    charm: list[float] | None = None
    """Change in each delta per year that passes. Null unless asked for."""
    yield_rho: list[float] | None = None
    """Change in price, in currency, per 1.00 of each yield. Null unless asked for."""
    outlook: NoteOutlook | None = None
    """The chances of a call and of a loss. Null unless the contract is an autocallable."""
    diagnostics: Diagnostics
    """How the price was found and how good it is."""

    def _headline(self) -> str:
        return measured(self.price, self.diagnostics.error_estimate)

    def _sheet(self) -> Sheet:
        return price_sheet(self, "Basket")
