"""Warnings about quotes that disagree with one another, whatever the model.

Prices must be monotone and convex in the strike, and must not fall with maturity. A quote with a bid and
an ask offends only if the arbitrage can be traded at those. Europeans are compared as calls, by parity.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricing.calibration.screening import Quotes, named
from pricing.core.problem import Notice
from pricing.numerics.arrays import Floats, Integers

# A breach under this share of the spot may be the error of a price.
_SLACK = 1e-6


class _Series(NamedTuple):
    """The best bid and ask at each strike of a series, and the places in the request of their quotes."""

    strikes: Floats
    bids: Floats
    asks: Floats
    bidders: Integers
    askers: Integers


def _best(strikes: Floats, bids: Floats, asks: Floats, places: Integers) -> _Series:
    firsts = np.flatnonzero(np.diff(strikes, prepend=-1.0))
    high, low = np.lexsort((-bids, strikes))[firsts], np.lexsort((asks, strikes))[firsts]
    return _Series(strikes[firsts], bids[high], asks[low], places[high], places[low])


def _across_strikes(series: _Series, side: float, steepest: float) -> Iterator[Integers]:
    strikes, bids, asks, bidders, askers = series
    crossed = bids > asks
    yield from (bidders[crossed], askers[crossed])
    gaps = np.diff(strikes)
    cheap, dear = (slice(1, None), slice(-1))[:: int(side)]
    for sold, bought, room in ((cheap, dear, 0.0), (dear, cheap, steepest * gaps)):
        wrong = bids[sold] > asks[bought] + room
        yield from (bidders[sold][wrong], askers[bought][wrong])
    chords = (gaps[1:] * asks[:-2] + gaps[:-1] * asks[2:]) / (gaps[1:] + gaps[:-1])
    bulging = bids[1:-1] > chords
    yield from (askers[:-2][bulging], bidders[1:-1][bulging], askers[2:][bulging])


def _across_time(earlier: _Series, later: _Series) -> Iterator[Integers]:
    """For prices that fall with `strikes`. A chord lies above a convex curve."""
    wrong = earlier.bids > np.interp(earlier.strikes, later.strikes, later.asks, left=np.inf)
    nearest = later.strikes.searchsorted(earlier.strikes[wrong]).clip(max=later.strikes.size - 1)
    yield from (earlier.bidders[wrong], later.askers[nearest])


def _offenders(quotes: Quotes) -> tuple[list[Integers], list[Integers]]:
    """The places of the quotes that offend across strikes, and across maturities."""
    used = quotes.used
    chain = quotes.chain.take(used)
    slack = _SLACK * quotes.market.spot
    bids = np.fmin(quotes.bids, quotes.prices)[used] - slack
    asks = np.fmax(quotes.asks, quotes.prices)[used] + slack
    american = np.array([contract.type == "american" for contract in quotes.contracts])[used]
    discounts = chain.units / chain.shifted
    in_strike, in_time = list[Integers](), list[Integers]()
    latest = dict[float, _Series]()  # for puts and calls with early exercise, and for Europeans
    for members in chain.by_series():
        first = members[0]
        own = chain.take(members)
        parity, side = 0.0 * own.strikes, chain.sides[first]
        if not chain.early[first]:
            parity, side = (own.sides < 0) * own.units * -np.expm1(own.logs), 1.0
        series = _best(own.strikes, bids[members] + parity, asks[members] + parity, own.places)
        steepest = max(discounts[first], chain.prompts[first] * chain.early[first])
        in_strike += _across_strikes(series, side, steepest)
        if chain.early[first] and american[first]:
            kind = side
            series = _Series._make(column[:: int(side)] for column in series)
            series = series._replace(strikes=side * series.strikes)
        elif not (chain.early[first] or chain.cash[first]):
            kind, unit = 0.0, chain.units[first]
            levels = series.strikes / chain.forwards[first]
            series = _Series(levels, series.bids / unit, series.asks / unit, *series[3:])
        else:
            continue
        if kind in latest:
            in_time += _across_time(latest[kind], series)
        latest[kind] = series
    return in_strike, in_time


def disagreements(quotes: Quotes) -> Iterator[Notice]:
    """The warnings about the quotes that are used."""
    parts = [
        f"{kind}: {named(places, quotes.sent)}"
        for kind, found in zip(
            ("Across strikes", "Across maturities"), _offenders(quotes), strict=True
        )
        if found and (places := np.unique(np.concatenate(found)).tolist())
    ]
    if parts:
        opening = (
            "Some quotes admit an arbitrage, so no model can fit them all. They are still used."
        )
        yield Notice(code="arbitrage", message=f"{opening} {'. '.join(parts)}.")
    by_contract = dict[object, list[int]]()
    for place in np.sort(quotes.chain.places[quotes.used]).tolist():
        by_contract.setdefault(quotes.sent[place].contract, []).append(place)
    if repeated := [place for places in by_contract.values() if places[1:] for place in places]:
        message = "These quotes repeat a contract at different values, and all are used"
        yield Notice(code="repeated_quotes", message=f"{message}: {named(repeated, quotes.sent)}.")
