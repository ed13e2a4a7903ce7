"""Contracts as sums of simpler ones. Each split holds only for the contracts that it checks for.

Without early exercise a knock-in is its vanilla less its knock-out. With it that parity fails, and
the engine carries both states. Either way the rebate, due at maturity if there was no hit, is sure
cash less a knock-out's rebate. An autocallable's legs are in `note_legs`.
"""

from dataclasses import replace

from pricing.core.contract import ResolvedContract
from pricing.core.states import NOTHING, Payoff, State
from pricing.valuation import note_legs

Split = tuple[float, list[tuple[float, ResolvedContract]]]


def _knock_in(contract: ResolvedContract, rebate: float, cash_dividends: bool) -> Split:
    waiting, option = contract.states
    hits = tuple(
        region._replace(cash=rebate, next_state=None, deferred=True) for region in waiting.observed
    )
    if contract.exercise is None:
        knock_out = replace(contract, states=(State(option.at_maturity, hits),))
        return rebate, [*split(contract.started_in(1), cash_dividends)[1], (-1.0, knock_out)]
    legs = [(1.0, replace(contract, states=(State(NOTHING.regions, waiting.observed), option)))]
    if rebate:
        touch = replace(contract, states=(State(NOTHING.regions, hits),), exercise=None)
        legs.append((-1.0, touch))
    return rebate, legs


def split(contract: ResolvedContract, cash_dividends: bool = False) -> Split:
    """Cash due at maturity, and weighted contracts, that add up to this contract."""
    if contract.note and not contract.note.is_called:
        return 0.0, note_legs.split(contract.note)
    if contract.barrier is not None and contract.barrier.knock_in:
        return _knock_in(contract, contract.barrier.rebate, cash_dividends)
    side, strike, cash, shares = contract.payoff
    is_asset_put = side < 0 and shares and strike and not cash
    if cash_dividends and is_asset_put and not contract.features:
        # A walk would take this digital from the forward, which then has no closed form.
        digital = ResolvedContract.paying(contract.maturity, Payoff(-1, strike, strike, 0.0))
        put = ResolvedContract.paying(contract.maturity, Payoff.vanilla(-1, strike))
        return 0.0, [(shares, digital), (-shares, put)]
    return 0.0, [(1.0, contract)]
