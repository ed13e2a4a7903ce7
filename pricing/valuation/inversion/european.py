"""A European's volatility from the inverse of Black's formula, with no engine and no search."""

import math
from typing import NamedTuple

from pricing.contracts import AnyContract
from pricing.contracts.schedule import Life
from pricing.contracts.vanilla import EuropeanOption
from pricing.core.contract import log_ratio
from pricing.core.fields import MAX_VOLATILITY
from pricing.market import Market
from pricing.numerics.arrays import EPSILON, ROOT_TWO
from pricing.numerics.black_inverse import implied_deviation
from pricing.valuation import dividends
from pricing.valuation.inversion.answers import Answer, check_bounds, too_high
from pricing.valuation.settlement import accrued, settlement_of
from pricing.valuation.trade import DEFAULT_TOLERANCE

# The fields that `of` honours. A request with any other is resolved in full, and searched.
_MARKET_FIELDS = frozenset(
    {"spot", "rate", "rate_curve", "dividend_yield", "dividend_yield_curve", "dividends"}
    | {"valuation_date", "valuation_time", "day_count", "spot_date", "underlying"}
)
_CONTRACT_FIELDS = frozenset(
    {"type", "option_type", "strike", "maturity", "expiry_date", "expiry_time", "delivery_date"}
)
# The inverse is good to 4e-15, which is 18 roundings, and the forward and the discount add theirs.
_ROUNDINGS = 24
# Beyond this, in a log, the products here could leave the range of floats.
_LARGEST_LOG = 200.0
# A price under this share of the forward cannot be told from zero.
_UNDERFLOW = 1e-300


class European(NamedTuple):
    """A call or put on a lognormal forward."""

    side: int
    spot: float
    strike: float
    maturity: float
    # The rate and the yield, each summed over the life.
    interest: float
    income: float

    @property
    def is_in_range(self) -> bool:
        """Whether it has time left, and a forward and a strike that floats can compare."""
        _, spot, strike, maturity, interest, income = self
        return maturity > 0 and strike > 1e-50 * spot and abs(interest) + abs(income) < _LARGEST_LOG

    def legs(self) -> tuple[float, float, float, float]:
        """Today's values of the share and of the strike, log(K/F), and the value with no volatility."""
        side, spot, strike, _, interest, income = self
        share = spot * math.exp(-income)
        owed = strike * math.exp(-interest)
        log = log_ratio(strike, spot) - interest + income
        return share, owed, log, max(-side * share * math.expm1(log), 0.0)

    def invert(self, price: float, tolerance: float | None) -> Answer:
        """The volatility of this price. Its error is what the rounding of the price leaves open."""
        side, spot, _, maturity, interest, income = self
        share, owed, log, least = self.legs()
        rounding = EPSILON * _ROUNDINGS * (1 + abs(log) + abs(interest) + abs(income))
        slack = rounding * (share + owed) if side * log < rounding else 0.0
        check_bounds(price, least, share if side > 0 else owed, slack)
        time_value = max(price - least, 0.0) / share
        deviation = implied_deviation(log, time_value)
        root = math.sqrt(maturity)
        if not deviation <= MAX_VOLATILITY * root * (1 + rounding):
            highest = MAX_VOLATILITY * root
            shares = share * _chance(side, log, highest, 0.5)
            most = side * (shares - owed * _chance(side, log, highest, -0.5))
            if price > most + rounding * (share + owed):
                raise too_high(most)
            deviation = highest
        # Each of the formula's two terms rounds, and the price is their difference.
        error = slack + max(least - price, 0.0) + _UNDERFLOW * share
        if deviation:
            error += rounding * (2 * owed * _chance(side, log, deviation, -0.5) + side * price)
        lowest = implied_deviation(log, max(time_value - error / share, 0.0))
        highest = implied_deviation(log, time_value + error / share)
        doubt = max(highest - deviation, deviation - lowest) / root
        return Answer(
            min(deviation / root, MAX_VOLATILITY),
            doubt if doubt < MAX_VOLATILITY else MAX_VOLATILITY,  # NaN at the top of the bounds
            error,
            tolerance or DEFAULT_TOLERANCE * spot,
            "analytic",
            spot,
        )


def _chance(side: int, log: float, deviation: float, tilt: float) -> float:
    """The chance of exercise, counted in shares for a tilt of ½ and in cash for −½."""
    return 0.5 * math.erfc(side * (log / deviation - tilt * deviation) / ROOT_TWO)


def _totals(market: Market, contract: EuropeanOption, life: Life) -> tuple[float, float]:
    """The interest until the payoff is paid, and the income that then gives the forward."""
    if settlement := settlement_of(market, contract, life):
        interest = accrued(settlement.interest, settlement.delivery)
        return interest, interest - settlement.carry
    maturity = life.maturity
    rate = market.rate or 0.0
    if market.rate_curve:
        rate = market.interest(life.clock, maturity).mean(maturity)
    income = market.dividend_yield or 0.0
    if market.dividend_yield_curve:
        income = market.income(life.clock, maturity).mean(maturity)
    return rate * maturity, income * maturity


def of(market: Market, contract: AnyContract) -> European | None:
    """The contract in its market, if Black's formula prices it."""
    if type(contract) is not EuropeanOption:
        return None
    if market.model_fields_set - _MARKET_FIELDS or contract.model_fields_set - _CONTRACT_FIELDS:
        return None
    life = contract.life(market.clock)
    maturity = life.maturity
    fall = 0.0
    if market.dividends:
        if market.day_count == "30_360":
            life = life.in_order()
        payments = dividends.payments(market, life, contract.resolve(market.spot, life))
        if any(payment.cash for payment in payments):
            return None
        fall = math.fsum(payment.fall for payment in payments)
    interest, income = _totals(market, contract, life)
    option = European(
        contract.side, market.spot, contract.strike, maturity, interest, income + fall
    )
    return option if option.is_in_range else None
