"""Inputs that are valid, but probably in the wrong unit."""

import functools
import math
from collections.abc import Callable
from typing import Any

from pricing.core.fields import Schema
from pricing.core.problem import Notice

HIGH_VOLATILITY = 3.0
_HIGH_RATE = 0.5
FAR_LEVEL = 20.0  # times the spot, or that many times less

_HIGH_SHARE = 3.0  # of the initial level
_HIGH_COUPON = 0.5  # of the notional, for one observation

_Range = tuple[float, float]
# From a field's values and the range of the spots, the words that follow its path if it is unusual.
_Rule = Callable[[tuple[Any, ...], _Range], str | None]


def _spot_range(market: dict[str, Any], contract: dict[str, Any]) -> _Range:
    """The least and the most that a level may fairly be compared with."""
    if "spot" in market:
        return market["spot"], market["spot"]
    spots = market["spots"]
    if "payoff" not in contract:  # a note
        return min(spots), max(spots)
    payoff = contract["payoff"]
    default = 1 if payoff in ("max", "min") else 1 / len(spots)
    weights = contract["weights"] or [default for _ in spots]
    pairs = list(zip(weights, spots, strict=True))
    if payoff == "geometric":
        log = sum(weight * math.log(spot) for weight, spot in pairs)
        level = math.exp(min(log, 700.0))  # the log of the largest float is 709
        return level, level
    amounts = [abs(weight) * spot for weight, spot in pairs]
    if payoff != "weighted_sum":
        return min(amounts), max(amounts)
    is_spread = min(weights) < 0 < max(weights)
    return (0.0 if is_spread else sum(amounts)), sum(amounts)


def _as_percent(value: float) -> str:
    return f"{value:g}% is {value / 100:g}"


def _volatility(values: tuple[float, ...], _: _Range) -> str | None:
    if (value := max(values)) > HIGH_VOLATILITY:
        return f" is {value:g}, which is {value:.0%}; {_as_percent(value)}."
    return None


def _volatility_curve(curves: tuple[Any, ...], spots: _Range) -> str | None:
    doubt = _volatility(curves[0].volatilities, spots)
    return doubt and f".volatilities{doubt}"


def _highest_slice(slices: tuple[Any, ...], spots: _Range) -> str | None:
    index = max(range(len(slices)), key=lambda at: max(slices[at].volatilities))
    doubt = _volatility(slices[index].volatilities, spots)
    return doubt and f".{index}.volatilities{doubt}"


def _far_slice(slices: tuple[Any, ...], spots: _Range) -> str | None:
    for index, each in enumerate(slices):
        is_near = min(each.spots) / FAR_LEVEL <= spots[1] <= max(each.spots) * FAR_LEVEL
        if len(each.spots) > 1 and not is_near:
            far = f"are all over {FAR_LEVEL:g} times from the spot"
            return f".{index}.spots {far}; they are in currency."
    return None


def _variance(values: tuple[float, ...], _: _Range) -> str | None:
    if (value := max(values)) > HIGH_VOLATILITY**2:
        return f" is {value:g}, the variance at a volatility of {math.sqrt(value):.0%}."
    return None


def _share(values: tuple[float | None, ...], _: _Range) -> str | None:
    if (value := max(each or 0.0 for each in values)) > _HIGH_SHARE:
        return f" is {value:g}, but it is a fraction of the initial level; {_as_percent(value)}."
    return None


def _coupon(values: tuple[float, ...], _: _Range) -> str | None:
    if (value := max(values)) >= _HIGH_COUPON:
        unit = f"{value:.0%} of the notional on each observation"
        return f" is {value:g}, which is {unit}; {_as_percent(value)}."
    return None


def _rate(values: tuple[float, ...], _: _Range) -> str | None:
    if abs(value := max(values, key=abs)) > _HIGH_RATE:
        return f" is {value:g}, which is {value:.0%}; {_as_percent(value)}."
    return None


def _rate_curve(curves: tuple[Any, ...], spots: _Range) -> str | None:
    doubt = _rate(curves[0].zero_rates, spots)
    return doubt and f".zero_rates{doubt}"


def _level(values: tuple[float, ...], spots: _Range) -> str | None:
    least, most = spots
    for value in values:
        if value and not least / FAR_LEVEL <= abs(value) <= most * FAR_LEVEL:
            return f" is {value:g}, over {FAR_LEVEL:g} times from the spot; levels are in currency."
    return None


_SHARES = "call_level call_levels coupon_level coupon_levels knock_in_level strike_level"
_BARRIERS = "lower_barrier upper_barrier lower_barriers upper_barriers"
# In the order of the warning: a part of the request, and the rule for each of its fields.
_RULES: tuple[tuple[str, dict[str, _Rule]], ...] = (
    ("model", dict.fromkeys(("volatility", "volatilities", "sigma"), _volatility)),
    ("model", {"volatility_curve": _volatility_curve, "slices": _highest_slice}),
    ("model", {"v0": _variance, "theta": _variance}),
    ("model", {"slices": _far_slice}),
    ("contract", dict.fromkeys(_SHARES.split(), _share)),
    ("contract", {"coupon": _coupon}),
    (
        "market",
        dict.fromkeys(("rate", "dividend_yield", "dividend_yields"), _rate)
        | dict.fromkeys(("rate_curve", "dividend_yield_curve"), _rate_curve),
    ),
    (
        "contract",
        dict.fromkeys(_BARRIERS.split(), _level)
        | dict.fromkeys(("strike", "running_extremum", "initial_level", "past_average"), _level),
    ),
)


@functools.cache
def _checks(market: type, contract: type, model: type) -> list[tuple[str, str, _Rule]]:
    """The part, the name and the rule of each field of these classes that has one."""
    kinds = {"market": market, "contract": contract, "model": model}
    names = {part: getattr(kind, "model_fields", ()) for part, kind in kinds.items()}
    has_variance = "v0" in names["model"]  # otherwise `theta` is a drift
    return [
        (part, name, rules[name])
        for part, rules in _RULES
        for name in names[part]
        if name in rules and (has_variance or name != "theta")
    ]


def unusual_inputs(request: Schema) -> list[Notice]:
    """A warning that names each such input of a request with a market and a contract, if it has any."""
    parts = request.__dict__
    market, contract = parts["market"], parts["contract"]
    spots = _spot_range(market.__dict__, contract.__dict__)
    kinds: tuple[type, ...] = type(market), type(contract), type(parts.get("model"))
    doubts = []
    for part, name, rule in _checks(*kinds):
        if (value := parts[part].__dict__[name]) is None:
            continue
        if doubt := rule(value if isinstance(value, tuple) else (value,), spots):
            doubts.append(f"{part}.{name}{doubt}")
    return [Notice(code="unusual_input", message=" ".join(doubts))] if doubts else []
