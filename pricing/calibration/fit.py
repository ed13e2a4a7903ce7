"""What the three ways of fitting have in common: a curve, a few parameters, or a surface."""

from typing import NamedTuple, Protocol

from pricing.calibration.chain import Chain
from pricing.core.budget import Budget
from pricing.core.problem import Notice
from pricing.models import AnyModel
from pricing.numerics.arrays import Floats


class Targets(NamedTuple):
    """The volatilities that the twins of some options should have."""

    chain: Chain
    volatilities: Floats
    weights: Floats  # their mean is 1


class Fitted(NamedTuple):
    """A model, and what to say of it."""

    model: AnyModel
    warnings: list[Notice]
    is_late: bool = False  # whether time ended the search
    is_stalled: bool = False  # whether its limit on steps did


class Fit(Protocol):
    """A way of fitting one type of model. It may be run again on targets that have moved a little."""

    # Whether `twins` follows cash dividends, and whether prices scale with the spot and the strike.
    takes_cash: bool
    scales: bool

    def run(self, targets: Targets, budget: Budget, afresh: bool) -> Fitted:
        """The best fit in this time. Unless `afresh`, it is sought near the last one."""

    def twins(self, chain: Chain) -> tuple[Floats, Floats]:
        """The twins' volatilities under the last model, and the errors of their prices."""
