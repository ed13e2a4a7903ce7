"""Inputs that are valid, but probably in the wrong unit."""

import functools
import math
from collections.abc import Iterator
from typing import Any

from pricing.core.fields import Schema
from pricing.core.problem import Notice

HIGH_VOLATILITY = 3.0
_HIGH_RATE = 0.5
FAR_LEVEL = 20.0  # times the spot, or that many times less

_VOLATILITIES = frozenset({"volatility", "volatilities", "sigma"})
_RATES = frozenset({"rate", "zero_rates", "dividend_yield", "dividend_yields"})
_CURVES = frozenset({"rate_curve", "dividend_yield_curve", "volatility_curve"})
_BARRIERS = frozenset({"lower_barrier", "upper_barrier", "lower_barriers", "upper_barriers"})
_LEVELS = _BARRIERS | {"strike", "running_extremum", "initial_level", "past_average"}
_SHARES = frozenset(
    {"call_level", "call_levels", "coupon_level", "coupon_levels", "knock_in_level", "strike_level"}
)
_COUPON = frozenset({"coupon"})
_HIGH_SHARE = 3.0  # of the initial level
_HIGH_COUPON = 0.5  # of the notional, for one observation


@functools.cache
def _worth_a_look(kind: type[Schema], names: frozenset[str]) -> list[str]:
    return [name for name in kind.model_fields if name in names | _CURVES | {"slices"}]


def _numbers(part: Schema, path: str, names: frozenset[str]) -> list[tuple[str, tuple[float, ...]]]:
    """The paths and values of the fields with these names, in curves too."""
    found = []
    for name in _worth_a_look(type(part), names):
        if (value := part.__dict__[name]) is None:
            continue
        if name in names:
            found.append((f"{path}.{name}", value if isinstance(value, tuple) else (value,)))
        elif name in _CURVES:
            found += _numbers(value, f"{path}.{name}", names)
        else:  # the slice with the highest volatility stands for all
            index = max(range(len(value)), key=lambda at: max(value[at].volatilities))
            found += _numbers(value[index], f"{path}.{name}.{index}", names)
    return found


def _spot_range(market: dict[str, Any], contract: dict[str, Any]) -> tuple[float, float]:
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


def _of_the_model(model: Schema, spot: float) -> Iterator[str]:
    fields = model.__dict__
    for path, values in _numbers(model, "model", _VOLATILITIES):
        if (value := max(values)) > HIGH_VOLATILITY:
            yield f"{path} is {value:g}, which is {value:.0%}; {value:g}% is {value / 100:g}."
    for name in ("v0", "theta") if "v0" in fields else ():
        if fields[name] > HIGH_VOLATILITY**2:
            volatility = math.sqrt(fields[name])
            yield f"model.{name} is {fields[name]:g}, the variance at a volatility of {volatility:.0%}."
    for index, each in enumerate(fields.get("slices", ())):
        is_near = min(each.spots) / FAR_LEVEL <= spot <= max(each.spots) * FAR_LEVEL
        if len(each.spots) > 1 and not is_near:
            far = f"are all over {FAR_LEVEL:g} times from the spot"
            yield f"model.slices.{index}.spots {far}; they are in currency."
            break


def _of_a_note(contract: Schema) -> Iterator[str]:
    for path, values in _numbers(contract, "contract", _SHARES):
        if (value := max(each or 0.0 for each in values)) > _HIGH_SHARE:
            unit = f"a fraction of the initial level; {value:g}% is {value / 100:g}"
            yield f"{path} is {value:g}, but it is {unit}."
    for path, (value,) in _numbers(contract, "contract", _COUPON):
        if value >= _HIGH_COUPON:
            unit = f"{value:.0%} of the notional on each observation"
            yield f"{path} is {value:g}, which is {unit}; {value:g}% is {value / 100:g}."


def _doubts(request: dict[str, Any]) -> Iterator[str]:
    market = request["market"]
    contract = request["contract"]
    least, most = _spot_range(market.__dict__, contract.__dict__)
    if "model" in request:
        yield from _of_the_model(request["model"], most)
    yield from _of_a_note(contract)
    for path, values in _numbers(market, "market", _RATES):
        if abs(value := max(values, key=abs)) > _HIGH_RATE:
            yield f"{path} is {value:g}, which is {value:.0%}; {value:g}% is {value / 100:g}."
    for path, values in _numbers(contract, "contract", _LEVELS):
        for value in values:
            if value and not least / FAR_LEVEL <= abs(value) <= most * FAR_LEVEL:
                far = f"over {FAR_LEVEL:g} times from the spot"
                yield f"{path} is {value:g}, {far}; levels are in currency."
                break


def unusual_inputs(request: Schema) -> list[Notice]:
    """A warning that names each such input of a request with a market and a contract, if it has any."""
    message = " ".join(_doubts(request.__dict__))
    return [Notice(code="unusual_input", message=message)] if message else []
