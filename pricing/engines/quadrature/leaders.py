"""A maximum or minimum as a sum over which term leads at maturity (Johnson 1987).

No one factor crosses all the kinks between many terms, but the region where one term leads and is
in the money has flat sides, and its chance can be integrated with no kink at all.
"""

import math

import numpy as np

from pricing.core.basket import Basket
from pricing.numerics import cubature
from pricing.numerics.arrays import Floats
from pricing.numerics.orthants import Orthants


def by_leader(
    basket: Basket, forwards: Floats, covariance: Floats, strike: float
) -> cubature.Integrand:
    """The value, with the sum of the weights after it. The forwards and the strike are discounted."""
    count = forwards.size
    side = basket.side
    extreme = 1.0 if basket.payoff == "max" else -1.0
    moneyness = np.log(forwards) - covariance.diagonal() / 2 - math.log(max(strike, 1e-300))
    # For each leader, the rows whose products with the terms' log moneyness must all be positive.
    unit = np.eye(count)
    faces = extreme * (unit[:, None] - unit)
    faces[range(count), range(count)] = side * unit
    # A holding of the leader is valued with the leader as numeraire.
    held = (faces @ (moneyness + covariance)[..., None])[..., 0]
    # The strike is paid in any of these regions. It is cheaper to ask whether the strike itself leads,
    # but that would leave a small price as the difference of large numbers.
    apart = basket.is_convex and bool((side * moneyness < 0).all())
    paying = faces if apart else -extreme * unit[None]
    rows = np.vstack((faces, paying))
    means = np.vstack((held, paying @ moneyness))
    orthants = Orthants(means, rows @ covariance @ rows.transpose(0, 2, 1))

    def integrand(points: Floats, weights: Floats) -> Floats:
        chances, gradients = orthants.sums(points, weights)
        holdings = side * forwards * chances[:count]
        bends = side * forwards[:, None] * (gradients[:count, None] @ faces)[:, 0]
        exercised = chances[count:].sum()
        if basket.is_convex and not apart:
            exercised = weights.sum() - exercised
        value = holdings.sum() - side * strike * exercised
        return np.concatenate(([value], holdings, (bends + bends.T).ravel() / 2, [weights.sum()]))

    return integrand
