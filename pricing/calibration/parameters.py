"""Each model's parameters: the range that is searched, and where descents start."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from pydantic import ValidationError

from pricing.calibration import exponents
from pricing.errors import Fault, PricingError, bad_field, from_validation
from pricing.models.gaussian import Merton
from pricing.models.levy import Cgmy, Kou, NormalInverseGaussian, VarianceGamma
from pricing.models.stochastic import Bates, Heston, Svcj

Values = dict[str, float]


class Parameter(NamedTuple):
    """The search moves asinh((value/scale)^order): a log for large values, and straight through zero."""

    low: float
    high: float
    scale: float
    # Starts lie between these, times the quotes' level of volatility to the `power`.
    starts: tuple[float, float]
    power: int = 0
    order: int = 1

    def coordinate(self, value: float) -> float:
        return math.asinh((value / self.scale) ** self.order)

    def value(self, coordinate: float) -> float:
        stretched = math.sinh(coordinate)
        return self.scale * (stretched if self.order == 1 else math.sqrt(stretched))


class Family(NamedTuple):
    """A type of model."""

    model: Any
    kind: int
    parameters: dict[str, Parameter]  # in the order that `exponents` reads them
    descents: int  # the least number, unless one of them fits exactly
    # Gives a start the quotes' level of volatility, leaving the parameters that are named.
    match: Callable[[Values, Collection[str], float], None] = lambda *_: None


def _match_cgmy(values: Values, given: Collection[str], level: float) -> None:
    if "c" not in given:
        power = values["y"] - 2
        tails = values["g"] ** power + values["m"] ** power
        values["c"] = level**2 / (math.gamma(-power) * tails)


def _match_nig(values: Values, given: Collection[str], level: float) -> None:
    if "beta" not in given:
        values["beta"] *= values["alpha"]
    elif "alpha" not in given:
        values["alpha"] += abs(values["beta"])
    if "delta" not in given:
        skew = min(abs(values["beta"] / values["alpha"]), 0.99)
        values["delta"] = level**2 * values["alpha"] * (1 - skew**2) ** 1.5


_VOLATILITY = Parameter(1e-3, 10, 0.05, (0.5, 0.95), 1)
_INTENSITY = Parameter(0, 200, 0.02, (0.1, 4))
_NORMAL_JUMPS = {
    "jump_intensity": _INTENSITY,
    "jump_mean": Parameter(-3, 2, 0.2, (-1.4, 0.6), 1),
    "jump_stdev": Parameter(1e-3, 2, 0.05, (0.15, 1.3), 1),
}
_RISES = Parameter(1.05, 1000, 1, (2, 8), -1)
_FALLS = Parameter(0.05, 1000, 1, (0.8, 5), -1)
_VARIANCE = Parameter(1e-6, 50, 0.005, (0.5, 1.5), 2)
_HESTON = {
    "v0": _VARIANCE,
    "kappa": Parameter(1e-3, 200, 0.5, (0.7, 10)),
    "theta": _VARIANCE,
    "xi": Parameter(1e-3, 15, 0.2, (1, 7), 1),
    "rho": Parameter(-0.999, 0.999, 0.5, (-0.9, 0.1)),
}
_BATES = _HESTON | _NORMAL_JUMPS | {"jump_intensity": _INTENSITY._replace(starts=(0.05, 2))}
_SVCJ = _BATES | {
    "variance_jump_mean": Parameter(0, 5, 0.01, (0.1, 2), 2),
    "jump_variance_slope": Parameter(-20, 20, 1, (-2, 0.7)),
}
_KOU = {
    "volatility": _VOLATILITY,
    "jump_intensity": _INTENSITY._replace(starts=(0.3, 8)),
    "up_probability": Parameter(0, 1, 0.1, (0.1, 0.7)),
    "up_rate": _RISES,
    "down_rate": _FALLS,
}
_VARIANCE_GAMMA = {
    "sigma": _VOLATILITY._replace(starts=(0.7, 1)),
    "theta": Parameter(-20, 20, 0.2, (-1.5, 0.3), 1),
    "nu": Parameter(1e-4, 20, 0.01, (0.05, 0.8)),
}
_CGMY = {
    "c": Parameter(1e-6, 1e5, 1e-5, (1, 1)),
    "g": _FALLS,
    "m": _RISES,
    "y": Parameter(-2, 1.95, 1, (0.1, 1.4)),
    "volatility": Parameter(0, 10, 0.15, (0, 0.4), 1, order=2),
}
_NIG = {
    "alpha": Parameter(0.6, 2000, 1, (1.5, 8), -1),
    "beta": Parameter(-2000, 2000, 2, (-0.7, 0.1)),
    "delta": Parameter(1e-4, 500, 1e-3, (1, 1)),
}
FAMILIES = {
    "merton": Family(Merton, exponents.MERTON, {"volatility": _VOLATILITY} | _NORMAL_JUMPS, 6),
    "kou": Family(Kou, exponents.KOU, _KOU, 6),
    "variance_gamma": Family(VarianceGamma, exponents.VARIANCE_GAMMA, _VARIANCE_GAMMA, 3),
    "cgmy": Family(Cgmy, exponents.CGMY, _CGMY, 4, _match_cgmy),
    "nig": Family(NormalInverseGaussian, exponents.NIG, _NIG, 3, _match_nig),
    "heston": Family(Heston, exponents.SQUARE_ROOT, _HESTON, 3),
    "bates": Family(Bates, exponents.SQUARE_ROOT, _BATES, 7),
    "svcj": Family(Svcj, exponents.SQUARE_ROOT, _SVCJ, 10),
}


def check_values(
    model: Any, names: Collection[str], values: Mapping[str, float], field: str
) -> None:
    """Refuse a name that the model lacks, or a value that is wrong whatever the others are."""
    [example] = model.model_config["json_schema_extra"]["examples"]
    for name in values:
        if name not in names:
            known = f"its parameters are {', '.join(names)}" if names else "it has none"
            message = f"is not a parameter of {example['type']}; {known}"
            raise bad_field(f"{field}.{name[:80]}", message)
    try:
        model.model_validate(example | dict(values))
    except ValidationError as error:
        pairs = zip(from_validation(error, ()).errors, error.errors(), strict=False)
        if faults := [Fault(f"{field}.{name}", why) for (name, why), own in pairs if own["loc"]]:
            raise PricingError("invalid_request", faults) from None
