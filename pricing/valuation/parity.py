"""Knock-ins as sums of simpler contracts.

Without early exercise a knock-in is its vanilla less its knock-out. With it that parity fails, and
the engine carries both values. Either way the rebate, due at maturity if there was no hit, is sure
cash less a knock-out's rebate.
"""

from dataclasses import replace

from pricing.core.contract import NOTHING, Payoff, ResolvedContract


def split(
    contract: ResolvedContract, cash_dividends: bool = False
) -> tuple[float, list[tuple[float, ResolvedContract]]]:
    """Cash due at maturity, and weighted contracts, that add up to this contract."""
    barrier = contract.barrier
    side, strike, cash, shares = contract.payoff
    if cash_dividends and side < 0 and shares and strike and not cash:
        # A walk would take this digital from the forward, which then has no closed form.
        payoffs = Payoff(-1, strike, strike, 0.0), Payoff.vanilla(-1, strike)
        return 0.0, [
            (sign * shares, replace(contract, payoff=payoff))
            for sign, payoff in zip((1, -1), payoffs, strict=True)
        ]
    if barrier is None or not barrier.knock_in:
        return 0.0, [(1.0, contract)]
    knock_out = barrier._replace(knock_in=False)
    if contract.exercise is None:
        legs = [
            (1.0, replace(contract, barrier=None)),
            (-1.0, replace(contract, barrier=knock_out)),
        ]
        return barrier.rebate, legs
    legs = [(1.0, replace(contract, barrier=barrier._replace(rebate=0.0)))]
    if barrier.rebate:
        legs.append((-1.0, ResolvedContract(contract.maturity, NOTHING, knock_out)))
    return barrier.rebate, legs
