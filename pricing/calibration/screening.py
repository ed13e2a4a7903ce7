"""Each quote's implied volatility, or the reason that it is left out."""

from collections.abc import Sequence

import numpy as np

from pricing.calibration import engines
from pricing.calibration.chain import Chain, Expiry, expiry_fields, expiry_of
from pricing.calibration.request import CalibrationRequest, Quote, Unreadable
from pricing.core.budget import Budget, OutOfTimeError
from pricing.core.fields import MAX_VOLATILITY, MIN_LEVEL
from pricing.errors import Fault, PricingError
from pricing.numerics.arrays import Flags

LATE = Fault("", "the time ran out before it was read")
_EXPIRY_SECONDS = 1e-4
# Time value under this share of the price is lost in its rounding.
_ROUNDING = 1e-11
# The least time value over the forward that floats can follow, and the least vega over it that engines can.
_LEAST_VALUE = 1e-200
_LEAST_VEGA = 1e-5
_LEAST_TIME_VALUE = 1e-8  # over the spot, of an option that an engine prices
_OF_TIME_LEFT = 0.25  # for any one quote


def named(places: Sequence[int], quotes: Sequence[Quote]) -> str:
    """The first few of these quotes, for a message."""
    labels = [(place, quotes[place].id) for place in places[:8]]
    names = [f"quotes.{place}" + (f" ({label[:40]})" if label else "") for place, label in labels]
    more = len(places) - len(names)
    return ", ".join(names) + (f" and {more} more" if more else "")


def _own_fault(quote: Quote) -> Fault | None:
    """What is wrong with a quote, whatever the market."""
    if quote.bid is not None and quote.ask is not None and quote.bid > quote.ask:
        return Fault("bid", f"{quote.bid:g} is above the ask, {quote.ask:g}: the quote is crossed")
    for name in ("volatility", "price", "ask"):
        if quote.__dict__[name] == 0:
            return Fault(name, "is zero")
    return None


class Quotes:
    """A request's quotes: a chain of those that have a place in the market, and what each is worth."""

    def __init__(self, request: CalibrationRequest, budget: Budget) -> None:
        self.market = request.market
        self.sent = request.quotes
        self.faults = dict[int, tuple[Fault, ...]]()  # by place in the request
        self._expiries = dict[object, Expiry | PricingError]()
        self._inverses = dict[int, engines.Inverse]()
        placed = [
            (place, quote.contract, expiry)
            for place, quote in enumerate(self.sent)
            if (expiry := self._expiry(place, quote, budget))
        ]
        # With a spot date each expiry carries at its own pace, which only a surface can tell.
        has_paces = self.market.spot_date is not None and self.market.underlying == "spot"
        self.chain = Chain.of(placed, has_paces and request.model_type == "local_volatility")
        if not placed:
            raise self.refusal()
        self.last_expiry = max((row[2] for row in placed), key=lambda expiry: expiry.maturity)
        # From here on, all is in the chain's order. NaN stands for a value that is not known.
        own = [self.sent[place] for place in self.chain.places.tolist()]
        self.contracts = [quote.contract for quote in own]
        rows = [(each.weight, each.volatility, each.price, each.bid, each.ask) for each in own]
        columns = np.array(rows, float).reshape(-1, 5).T.copy()
        self.weights, self.volatilities, prices, self.bids, self.asks = columns
        self.prices = np.where(np.isnan(prices), (self.bids + self.asks) / 2, prices)

    def _expiry(self, place: int, quote: Quote, budget: Budget) -> Expiry | None:
        if isinstance(quote, Unreadable):
            self.faults[place] = quote.faults
            return None
        if quote.contract.strike < MIN_LEVEL:
            self.faults[place] = (Fault("contract.strike", "is zero, so it fixes no volatility"),)
            return None
        key = expiry_fields(quote.contract)
        if key not in self._expiries:
            try:
                budget.require(_EXPIRY_SECONDS)
                self._expiries[key] = expiry_of(self.market, quote.contract)
            except PricingError as error:
                self._expiries[key] = error
            except OutOfTimeError:
                self.faults[place] = (LATE,)
                return None
        expiry = self._expiries[key]
        if isinstance(expiry, PricingError):
            self.faults[place] = expiry.errors
            return None
        if fault := _own_fault(quote):
            self.faults[place] = (fault,)
        return expiry

    @property
    def used(self) -> Flags:
        return ~np.isin(self.chain.places, list(self.faults))

    def inverse(self, index: int) -> engines.Inverse:
        """For the chain's option at this index."""
        if index not in self._inverses:
            twin = self.chain.take(np.array([index]))
            self._inverses[index] = engines.Inverse(self.market, self.contracts[index], twin)
        return self._inverses[index]

    def _leave_out(self, index: int, why: str) -> None:
        """Blame the value that this quote gives."""
        place = int(self.chain.places[index])
        quote = self.sent[place]
        field = "volatility" if quote.volatility else "price" if quote.price else ""
        value = quote.volatility or self.prices[index]
        self.faults[place] = (
            Fault(field, f"{'' if field else 'the middle of '}{value:.10g} {why}"),
        )

    def _check_bounds(self) -> None:
        chain, prices = self.chain, self.prices
        american = np.array([contract.type == "american" for contract in self.contracts], bool)
        exercised = american * chain.prompts * chain.sides * (self.market.spot - chain.strikes)
        floors = np.maximum(chain.floors, exercised)
        for index in np.flatnonzero(self.used & (prices * (1 - _ROUNDING) <= floors)).tolist():
            floor = floors[index]
            where = "below" if prices[index] < floor * (1 - _ROUNDING) else "no more than"
            self._leave_out(index, f"is {where} the intrinsic value, {floor:.10g}")
        ceilings = chain.floors + chain.units * np.exp(chain.logs.clip(max=0.0))
        above = ~chain.early & (prices >= ceilings * (1 - _ROUNDING))
        for index in np.flatnonzero(self.used & above).tolist():
            self._leave_out(index, f"is at or above the upper bound, {ceilings[index]:.10g}")

    def _value_plain(self) -> None:
        chain = self.chain
        plain = ~chain.awkward & self.used
        by_price = np.isnan(self.volatilities)
        self.volatilities[plain & by_price] = chain.volatilities(self.prices)[plain & by_price]
        self.prices[plain & ~by_price] = chain.prices(self.volatilities)[plain & ~by_price]
        worthless = ~(chain.vegas(self.volatilities) > _LEAST_VALUE * chain.units)
        for index in np.flatnonzero(plain & worthless).tolist():
            self._leave_out(index, "leaves the option no time value")
        for index in np.flatnonzero(plain & (self.volatilities > MAX_VOLATILITY)).tolist():
            self._leave_out(index, f"needs a volatility above {MAX_VOLATILITY:g}")

    def _value_awkward(self, index: int, budget: Budget) -> None:
        budget.require()
        limits = engines.portion(budget, _OF_TIME_LEFT)
        spot, contract = self.market.spot, self.contracts[index]
        if np.isnan(self.volatilities[index]):
            self.volatilities[index] = self.inverse(index).volatility(self.prices[index], limits)
        else:
            self.prices[index] = self.inverse(index).price(self.volatilities[index], limits)
            exercised = self.chain.prompts[index] * contract.side * (spot - contract.strike)
            gain = self.prices[index] - exercised
            if contract.type == "american" and gain < _LEAST_TIME_VALUE * spot:
                self._leave_out(index, "gives the intrinsic value, as any lower volatility does")

    def _drop_repeats(self) -> None:
        first = dict[object, int]()
        for place, quote in enumerate(self.sent):
            if place in self.faults:
                continue
            key = quote.contract, quote.volatility, quote.price, quote.bid, quote.ask
            if quote.weight == 0:
                self.faults[place] = (Fault("weight", "is zero"),)
            elif first.setdefault(key, place) != place:
                self.faults[place] = (Fault("", f"repeats quotes.{first[key]}"),)

    def value(self, budget: Budget) -> None:
        """Give each quote both its price and its volatility, or else its fault."""
        chain = self.chain
        self._check_bounds()
        self._value_plain()
        # In no order, so that the quotes are spread out if time ends first.
        pending = np.random.default_rng(0).permutation(np.flatnonzero(chain.awkward & self.used))
        for index in pending.tolist():
            try:
                self._value_awkward(index, budget)
            except OutOfTimeError:
                self.faults[int(chain.places[index])] = (LATE,)
            except PricingError as error:
                is_late = error.errors[0].field == "time_limit"
                self.faults[int(chain.places[index])] = (LATE,) if is_late else error.errors
        faint = ~(chain.vegas(self.volatilities) > _LEAST_VEGA * chain.units)
        for index in np.flatnonzero(chain.awkward & self.used & faint).tolist():
            self._leave_out(index, "leaves too little time value for an engine to fix a volatility")
        self._drop_repeats()

    def refusal(self) -> PricingError:
        """The error of a request with no quote to fit."""
        if (LATE,) in self.faults.values():
            late = Fault("time_limit", "ran out before any quote was read")
            return PricingError("too_expensive", [late])
        faults = dict.fromkeys(
            Fault(
                field if field.startswith("market") else f"quotes.{place}.{field}".rstrip("."), why
            )
            for place, own in sorted(self.faults.items())[:20]
            for field, why in own
        )
        none = Fault("quotes", "holds no quote that can be fitted")
        return PricingError("invalid_request", [*list(faults)[:19], none])
