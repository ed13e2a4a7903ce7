"""Knock-ins as sums of simpler claims.

Without early exercise a knock-in is its vanilla less its knock-out. With it that parity fails, and
the engine carries both values. Either way the rebate, due at maturity if there was no hit, is sure
cash less a knock-out's rebate.
"""

from dataclasses import replace

from pricing.claim import NOTHING, Claim


def split(claim: Claim) -> tuple[float, list[tuple[float, Claim]]]:
    """Cash due at maturity, and weighted claims, that add up to this claim."""
    barrier = claim.barrier
    if barrier is None or not barrier.knock_in:
        return 0.0, [(1.0, claim)]
    knock_out = barrier._replace(knock_in=False)
    if claim.exercise is None:
        legs = [(1.0, replace(claim, barrier=None)), (-1.0, replace(claim, barrier=knock_out))]
        return barrier.rebate, legs
    legs = [(1.0, replace(claim, barrier=barrier._replace(rebate=0.0)))]
    if barrier.rebate:
        legs.append((-1.0, Claim(claim.maturity, NOTHING, knock_out)))
    return barrier.rebate, legs
