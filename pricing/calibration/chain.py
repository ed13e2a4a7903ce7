"""Quoted options placed in their market, which is resolved once for each expiry.

Each has a plain twin: the European on its forward, with no cash dividends. Cash is split between the
forward and the strike as Bos and Vandermark (2002) do, which keeps the twin's volatility near the quote's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from pricing.calibration.request import QuotedOption
from pricing.contracts.vanilla import EuropeanOption
from pricing.core.problem import Problem
from pricing.core.term_structures import TermStructures
from pricing.errors import bad_field
from pricing.market import Market
from pricing.models.gaussian import BlackScholes
from pricing.numerics.arrays import ROOT_TWO_PI, Flags, Floats, Integers
from pricing.numerics.black_inverse import implied_deviations
from pricing.request import PriceRequest
from pricing.valuation.trade import resolve

ANY_MODEL = BlackScholes(type="black_scholes", volatility=0.2)
_NOT_OF_EXPIRY = ("type", "option_type", "strike", "exercise")
_SHORTEST = 1e-9
# Maturities closer than this share of themselves are one term of a curve or a surface.
_SAME_TERM = 1e-4


def timeline(problem: Problem) -> TermStructures:
    """The problem's rates and dividends, flat ones too."""
    return problem.terms or TermStructures.flat(problem.rate, problem.dividend_yield)


def growths(terms: TermStructures, times: Floats) -> Floats:
    """The logs of the forwards over the spot, were there no cash dividends."""
    return terms.rate.total(times) - terms.income.total(times) - terms.fallen(times)


class Expiry(NamedTuple):
    """The market up to one expiry."""

    problem: Problem
    maturity: float
    discount: float
    gross: float  # the forward, were there no cash dividends
    forward: float
    shift: float  # what a twin adds to both the forward and the strike
    prompt: float  # the discount on an exercise today
    # Whether early exercise can pay, for a put and for a call.
    tempts: tuple[bool, bool]


def expiry_fields(contract: QuotedOption) -> tuple[tuple[str, Any], ...]:
    """All that says when the contract ends."""
    return tuple(item for item in contract.__dict__.items() if item[0] not in _NOT_OF_EXPIRY)


def expiry_of(market: Market, contract: QuotedOption) -> Expiry:
    """The contract's expiry. Raises PricingError if no price there can fix a volatility."""
    own = dict(expiry_fields(contract))
    plain = EuropeanOption(type="european", option_type="call", strike=market.spot, **own)
    trade = resolve(PriceRequest(market=market, model=ANY_MODEL, contract=plain))
    problem, prompt = trade.problem, trade.settled.discount
    maturity = problem.contract.maturity
    field = "contract.maturity" if contract.expiry_date is None else "contract.expiry_date"
    if maturity < _SHORTEST:
        raise bad_field(field, "leaves no time: the option has expired")
    terms = timeline(problem)
    gross = forward = problem.spot * float(np.exp(problem.growth))
    shift = 0.0
    if terms.cash.any():
        owed = gross * terms.cash / (problem.spot * np.exp(growths(terms, terms.ex_dates)))
        forward -= float(owed.sum())
        shift = float(owed @ terms.ex_dates) / maturity
    if not forward > 1e-9 * max(gross, market.spot):
        raise bad_field(field, "is so late that dividends leave the asset no forward")
    rates, yields = terms.rate.rates, terms.income.rates
    put = rates.max() > 0 or yields.min() < 0
    call = rates.min() < 0 or yields.max() > 0 or terms.ex_dates.size > 0
    tempts = bool(put), bool(call)
    return Expiry(
        problem, maturity, prompt * problem.discount, gross, forward, shift, prompt, tempts
    )


def time_values(logs: Floats, deviations: Floats) -> Floats:
    """Black's undiscounted prices out of the money, over the forward."""
    sides = np.where(logs < 0, -1.0, 1.0)
    d = deviations / 2 - logs / np.maximum(deviations, 1e-100)
    values: Floats = sides * (ndtr(sides * d) - np.exp(logs) * ndtr(sides * (d - deviations)))
    return values.clip(min=0.0)


def densities(logs: Floats, deviations: Floats) -> Floats:
    """The slopes of `time_values` in the deviations."""
    d = deviations / 2 - logs / np.maximum(deviations, 1e-100)
    return np.exp(-d * d / 2) / ROOT_TWO_PI


def deviations_of(logs: Floats, values: Floats) -> Floats:
    """The inverse of `time_values`, with a value outside its bounds taken to the nearer."""
    ceilings = np.exp(logs.clip(max=0.0)) * (1 - 1e-12)
    return implied_deviations(logs, np.minimum(np.fmax(values, 0.0), ceilings))


@dataclass(frozen=True)
class Chain:
    """Options in order of maturity and strike, with an entry for each in every array."""

    places: Integers  # in the request
    expiries: Integers  # they rise
    series: (
        Integers  # the same for options that differ in strike alone, and for an expiry's Europeans
    )
    sides: Floats
    strikes: Floats
    maturities: Floats
    forwards: Floats
    gross: Floats
    shifted: Floats  # the twin's forward
    logs: Floats  # the twin's strike over its forward
    units: Floats  # the twin's discounted forward
    floors: Floats  # the twin's price with no volatility
    early: Flags  # whether early exercise can pay
    cash: Flags  # whether a cash dividend comes before expiry
    prompts: Floats  # the discount on an exercise today
    astray: Flags  # whether its price needs its own path of forwards, and not the last expiry's

    @classmethod
    def of(
        cls, placed: Sequence[tuple[int, QuotedOption, Expiry]], astray: bool = False
    ) -> "Chain":
        """From each option's place in the request, its contract and its expiry."""
        expiries, series = dict[int, int](), dict[object, int]()
        rows = []
        ordered = sorted(placed, key=lambda row: (row[2].maturity, id(row[2]), row[1].strike))
        for place, contract, expiry in ordered:
            number = expiries.setdefault(id(expiry), len(expiries))
            side = contract.side
            early = contract.type != "european" and expiry.tempts[side > 0]
            key = (number, side, contract.__dict__.get("exercise")) if early else number
            kin = series.setdefault(key, len(series))
            rows.append((place, number, kin, side, contract.strike, early, *expiry[1:7]))
        columns = np.array(rows, float).reshape(-1, 12).T.copy()
        sides, strikes, earlies, maturities, discounts, gross, forwards, shifts, prompts = columns[
            3:
        ]
        return cls(
            places=columns[0].astype(np.int64),
            expiries=columns[1].astype(np.int64),
            series=columns[2].astype(np.int64),
            sides=sides,
            strikes=strikes,
            maturities=maturities,
            forwards=forwards,
            gross=gross,
            shifted=forwards + shifts,
            logs=np.log((strikes + shifts) / (forwards + shifts)),
            units=discounts * (forwards + shifts),
            floors=discounts * (sides * (forwards - strikes)).clip(min=0.0),
            early=earlies > 0,
            cash=shifts > 0,
            prompts=prompts,
            astray=np.full(len(rows), astray),
        )

    def __len__(self) -> int:
        return self.places.size

    def take(self, chosen: Flags | Integers) -> "Chain":
        return Chain(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def awkward(self) -> Flags:
        """Whether each differs from its twin."""
        return self.early | self.cash | self.astray

    @property
    def starts(self) -> Integers:
        """Where each expiry's options begin, and where the last ones end."""
        return np.flatnonzero(np.diff(self.expiries, prepend=-1, append=-1))

    def by_series(self) -> list[Integers]:
        """The members of each series, by rising strike."""
        order = np.argsort(self.series, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.series[order])) + 1) if len(self) else []

    def terms(self, most: int) -> tuple[Integers, Floats]:
        """For each option, its place among at most so many of the maturities; and those."""
        ends = np.diff(self.maturities, append=np.inf) > _SAME_TERM * self.maturities
        times = self.maturities[ends]
        if times.size > most:
            times = times[np.linspace(0, times.size - 1, most).round().astype(int)]
        return times.searchsorted(self.maturities), times

    def prices(self, volatilities: Floats) -> Floats:
        """The twins' prices."""
        deviations = volatilities * np.sqrt(self.maturities)
        return self.floors + self.units * time_values(self.logs, deviations)

    def vegas(self, volatilities: Floats) -> Floats:
        """The twins' vegas."""
        roots = np.sqrt(self.maturities)
        return self.units * roots * densities(self.logs, volatilities * roots)

    def volatilities(self, prices: Floats) -> Floats:
        """The inverse of `prices`."""
        values = (prices - self.floors) / self.units
        return deviations_of(self.logs, values) / np.sqrt(self.maturities)
