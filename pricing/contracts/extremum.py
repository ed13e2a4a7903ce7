"""Contracts on the highest or lowest fixing.

A lookback is a vanilla whose strike is reset to each new extremum. A hindsight option is the
opposite lookback plus a forward (Broadie and Yamamoto 2005, equation 64).
"""

from typing import Literal

from pricing.contracts.base import Contract, StruckContract
from pricing.contracts.schedule import Life, Schedule
from pricing.core.contract import ResolvedContract
from pricing.core.fields import OWN_TYPE, Level, examples
from pricing.core.states import Payoff

_LOOKBACK = {"type": "lookback", "option_type": "put", "maturity": 1}
_HINDSIGHT = {"type": "hindsight", "option_type": "call", "strike": 100, "maturity": 0.5}


class LookbackOption(Contract):
    """Floating strike: a put pays the maximum less the final spot, a call the spot less the minimum."""

    model_config = examples(
        _LOOKBACK | {"monitoring": {"count": 12}, "running_extremum": 105},
        _LOOKBACK | {"monitoring": {"continuous": True}},
    )

    type: Literal["lookback"] = OWN_TYPE
    """The kind of contract."""
    monitoring: Schedule
    """When the spot is recorded. Maturity is always a fixing."""
    running_extremum: Level | None = None
    """The maximum (put) or minimum (call) recorded so far, in currency; by default the spot."""

    def resolve(self, spot: float, life: Life) -> ResolvedContract:
        payoff = Payoff.vanilla(self.side, self.running_extremum or spot)
        fixings = self.monitoring.resolve(life, "monitoring")
        return ResolvedContract.paying(life.maturity, payoff, reset=fixings)


class HindsightOption(StruckContract):
    """Fixed strike: a call on the maximum, or a put on the minimum."""

    model_config = examples(
        _HINDSIGHT | {"monitoring": {"count": 25}},
        _HINDSIGHT | {"monitoring": {"continuous": True}},
    )

    type: Literal["hindsight"] = OWN_TYPE
    """The kind of contract."""
    monitoring: Schedule
    """When the spot is recorded. Maturity is always a fixing."""
    running_extremum: Level | None = None
    """The maximum (call) or minimum (put) recorded so far, in currency; by default the spot."""

    def resolve(self, spot: float, life: Life) -> ResolvedContract:
        extremum = (max if self.side > 0 else min)(self.running_extremum or spot, self.strike)
        if extremum == 0:
            return ResolvedContract.paying(life.maturity, Payoff.vanilla(-1, 0.0))
        payoff = Payoff.vanilla(-self.side, extremum)
        fixings = self.monitoring.resolve(life, "monitoring")
        forward = {"sure_cash": -self.side * self.strike, "sure_shares": self.side}
        return ResolvedContract.paying(life.maturity, payoff, reset=fixings, **forward)
