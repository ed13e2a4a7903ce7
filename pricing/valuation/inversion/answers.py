"""What an inversion gives: one volatility, or the reason that there is none."""

from typing import NamedTuple

from pricing.core.fields import MAX_VOLATILITY
from pricing.core.problem import Notice, Solution
from pricing.errors import PricingError, bad_field
from pricing.numerics.arrays import EPSILON


class Answer(NamedTuple):
    """A volatility, and how it was found."""

    volatility: float
    volatility_error: float
    price_error: float  # of the true price at `volatility` against the given one, in currency
    tolerance: float  # in currency
    engine: str
    scale: float  # the unit of `solution`
    solution: Solution | None = None  # at `volatility`, if a price was needed
    warnings: tuple[Notice, ...] = ()


def unfixed(why: str) -> PricingError:
    """The refusal of a price that many volatilities give."""
    return bad_field("price", f"fixes no volatility: {why}")


def always_the_same() -> PricingError:
    return unfixed("this option has one price at every volatility")


def too_high(most: float) -> PricingError:
    """The refusal of a price above `most`, which the highest volatility gives."""
    message = f"needs a volatility above {MAX_VOLATILITY:g}, where the price is {most:.12g}"
    return bad_field("price", message)


def check_bounds(
    price: float, least: float, most: float, error: float, intrinsic: float | None = None
) -> None:
    """Refuse a price unless it fixes a volatility, for an option that gains from volatility.

    `least` and `most` are its values with none and with no end of it, and are good to `error`.
    `intrinsic` is what the holder would get today, if the option has early exercise.
    """
    slack = error + 4 * EPSILON * least
    if least + slack < price < most:
        return
    bounds = f"{least:.12g} to {most:.12g}"
    if not least - slack <= price <= most + slack:
        raise bad_field("price", f"{price:.12g} is outside the no-arbitrage bounds, {bounds}")
    if most - least <= slack:
        raise always_the_same()
    if intrinsic is not None and price <= least + slack and abs(least - intrinsic) <= slack:
        raise unfixed("it is the intrinsic value, which any low volatility gives")
    if price >= most:
        raise unfixed(f"it is the top of the bounds, {bounds}")
