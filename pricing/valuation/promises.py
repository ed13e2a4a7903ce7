"""The inputs that Greeks are taken in, their scales, and how accurate each Greek is promised to be.

docs/accuracy.md states the promises. Every way of taking a Greek is held to them.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

# The Greek whose moved trades each of these is read from.
SECOND_ORDER = {"vanna": "vega", "volga": "vega", "charm": "theta"}

# The scale of vega at a volatility of zero. Elsewhere it is the volatility.
ZERO_VOLATILITY_SCALE = 0.01
# The deviation that sets the scales of theta and rho is at least this.
_LEAST_DEVIATION = 1e-3
# A Greek is good to this many tolerances over its input's scale, or a warning says that it is not.
ALLOWANCE = 1e3
# At the default tolerance, it is also good to this share of itself or of the spot.
_OF_ITSELF = 1e-3
_OF_THE_SPOT = 1e-5
# One of second order has gamma's allowance, and this floor instead: of the spot, or of a delta of 1.
_SECOND_ALLOWANCE = 1e5
_SECOND_FLOOR = 1e-4
# With early exercise its share of itself and its floor are this many times as large.
_BESIDE_A_BOUNDARY = 10.0


class Greek(NamedTuple):
    """A derivative in some input: of the price, or of one asset's delta."""

    name: str
    order: int = 1
    asset: int | None = None

    @property
    def is_of_second_order(self) -> bool:
        return self.order > 1 or self.asset is not None


def bumps_for(names: Iterable[str]) -> list[str]:
    """The names of the inputs that these Greeks move."""
    return list(dict.fromkeys(SECOND_ORDER.get(name, name) for name in names))


class Input(NamedTuple):
    """Something that the price depends on."""

    name: str  # of the price's derivative in it
    scale: float  # a move that would change the price's shape
    side: int = 0  # 1 or -1 if the price is smooth to that side alone
    room: float = math.inf  # with early exercise, how far it can move before the method changes
    asset: int | None = None  # if it belongs to one of several
    is_even: bool = False  # whether a move down is the same as one up
    bend: float = math.inf  # how far it is from a value at which early exercise bends the price


# Some inputs, and how far each moves.
Moves = Sequence[tuple[Input, float]]


def scales(
    deviation: float, drift: float, maturity: float, next_date: float
) -> tuple[float, float]:
    """The scales of theta and rho, from the log spot's deviation and drift over the life."""
    if not maturity:
        return 0.0, 0.0
    deviation = min(max(deviation, _LEAST_DEVIATION), 1.0)
    time_to_drift = maturity * deviation / abs(drift) if drift else math.inf
    return min(next_date, time_to_drift, 1.0), min(deviation / maturity, 1.0)


class Accuracy(NamedTuple):
    """What is asked of a trade's Greeks. Tolerances are in currency."""

    size: float  # the spot, or a basket's scale
    tolerance: float  # the request's
    default_tolerance: float
    early_exercise: bool

    def eased(self, factor: float) -> "Accuracy":
        """With this many times the share of itself, and of the spot."""
        return self._replace(default_tolerance=self.default_tolerance / factor)

    def allowed(self, greek: Greek, source: Input, value: float) -> float:
        """How far this Greek may be off with no warning."""
        loosening = max(self.tolerance / self.default_tolerance, 1.0)
        if not greek.is_of_second_order:
            at_default = max(_OF_ITSELF * abs(value), _OF_THE_SPOT * self.size)
            return min(ALLOWANCE * self.tolerance / source.scale, at_default * loosening)
        unit, over = (self.size, source.scale) if greek.asset is None else (1.0, self.size)
        at_default = max(_OF_ITSELF * abs(value), _SECOND_FLOOR * unit)
        at_default *= _BESIDE_A_BOUNDARY if self.early_exercise else 1.0
        return min(_SECOND_ALLOWANCE * self.tolerance / source.scale / over, at_default * loosening)
