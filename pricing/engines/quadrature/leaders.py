"""A maximum or minimum as a sum over which term leads at maturity (Johnson 1987).

No one factor crosses all the kinks between many terms, but the region where one term leads and is
in the money has flat sides, and its chance can be integrated with no kink at all. With one term, as in a
geometric basket, this is Black's formula.
"""

import math
from collections.abc import Callable

import numpy as np

from pricing.core.basket import Basket
from pricing.core.budget import Budget
from pricing.engines.quadrature.laws import ROUNDINGS, Laws, Refined, discounted_strike
from pricing.numerics import cubature, plackett
from pricing.numerics.arrays import EPSILON, Floats, Integers
from pricing.numerics.orthants import Orthants

# Plackett's integrals take up to so many terms, unless their covariance has an eigenvalue below this
# share of the largest variance.
_FEW = 5
_NEARLY_SINGULAR = 1e-8
_LEAST_VARIANCE = 1e-30
# Each rule has this many times the nodes of the last, and so half as many digits again.
_GROWTH = 1.5
_MOST_FINENESS = 3.0
# About how many numbers an array may hold.
_CHUNK = 2e5


class _Regions:
    """Where each term leads and is in the money, and where the strike is paid. Laws may lead the axes."""

    def __init__(self, basket: Basket, logs: Floats, covariances: Floats, apart: bool) -> None:
        """The strike is paid in any of the leaders' regions, which are summed if `apart`.

        It is cheaper to ask whether the strike itself leads, but that leaves a small price as the
        difference of large numbers.
        """
        self._count = count = logs.shape[-1]
        self._side = side = basket.side
        self._strike = discounted_strike(basket)
        self._forwards = np.exp(logs)
        self._is_complement = basket.is_convex and not apart
        extreme = 1.0 if basket.payoff == "max" else -1.0
        medians = logs - covariances.diagonal(axis1=-2, axis2=-1) / 2
        # For each leader, the rows whose products with the terms' log moneyness must all be positive.
        unit = np.eye(count)
        self._faces = faces = extreme * (unit[:, None] - unit)
        faces[range(count), range(count)] = side * unit
        rows = np.vstack((faces, faces if apart else -extreme * unit[None]))
        self.bounds = np.inner(medians, rows) - rows.sum(axis=2) * math.log(self._strike or 1e-300)
        # A holding of the leader is valued with the leader as numeraire.
        self.bounds[..., :count, :] += (faces @ covariances[..., None])[..., 0]
        self.covariances = rows @ covariances[..., None, :, :] @ rows.transpose(0, 2, 1)

    def vectors(self, chances: Floats, gradients: Floats) -> Floats:
        """From the regions' chances and the leaders' gradients."""
        holdings = self._side * self._forwards * chances[..., : self._count]
        pulls = (gradients[..., : self._count, None, :] @ self._faces)[..., 0, :]
        bends = self._side * self._forwards[..., None] * pulls
        bends = (bends + bends.swapaxes(-1, -2)).reshape(*holdings.shape[:-1], -1) / 2
        exercised = chances[..., self._count :].sum(axis=-1)
        if self._is_complement:
            exercised = 1 - exercised
        value = holdings.sum(axis=-1) - self._side * self._strike * exercised
        return np.concatenate((value[..., None], holdings, bends), axis=-1)


def by_leader(
    basket: Basket, logs: Floats, covariance: Floats
) -> tuple[cubature.Integrand, Callable[[Floats], Floats]]:
    """Under one law, an integrand, and what turns its integral into the vector."""
    above = np.exp(logs - covariance.diagonal() / 2) - discounted_strike(basket)
    apart = basket.is_convex and bool((basket.side * above < 0).all())
    regions = _Regions(basket, logs, covariance, apart)

    def finish(sums: Floats) -> Floats:
        means = sums[:, 1:] / sums[:, :1]
        return regions.vectors(means[:, 0], means[:, 1:])

    return Orthants(regions.bounds, regions.covariances).sums, finish


class FewLeaders:
    """A `mixture.Rule`, by Plackett's integrals."""

    def __init__(self, basket: Basket, laws: Laws, sizes: Floats) -> None:
        self._basket = basket
        self._laws = laws
        self._sizes = sizes
        self._count = count = laws.logs.shape[1]
        least = np.linalg.eigvalsh(laws.covariances)[:, 0]
        largest = laws.covariances.max(axis=(1, 2))
        is_plain = count <= _FEW and basket.amounts[0] > 0 and basket.strike >= 0
        self._suits = is_plain & (least > np.maximum(_NEARLY_SINGULAR * largest, _LEAST_VARIANCE))
        self._thinness = np.sqrt(np.where(self._suits, largest / least, 1.0))
        self._fineness = np.ones(sizes.size)
        roundings = (ROUNDINGS + np.abs(laws.logs).max(axis=1) + largest) * count * self._thinness
        growths = 1 + 1 / np.sqrt(least.clip(min=_LEAST_VARIANCE))
        self._floors = (EPSILON * roundings * sizes)[:, None] * growths[:, None] ** np.arange(3)

    def _solve(self, chosen: Integers, fineness: float) -> tuple[Floats, Floats]:
        count = self._count
        laws = self._laws.logs[chosen], self._laws.covariances[chosen]
        regions = _Regions(self._basket, *laws, apart=count == 1)
        whole = regions.bounds, regions.covariances
        held = regions.bounds[:, :count], regions.covariances[:, :count]
        rough, fine = (
            (plackett.chances(*whole, each), plackett.gradients(*held, each))
            for each in (fineness, _GROWTH * fineness)
        )
        values = regions.vectors(*fine)
        # No sign is left to cancel, and any one region's change stands for all.
        error = self._sizes[chosen] * np.abs(fine[0] - rough[0]).max(axis=1)
        bends = self._sizes[chosen] * np.abs(fine[1] - rough[1]).sum(axis=(1, 2))
        return values, np.column_stack((error, error, bends))

    def refine(self, chosen: Integers, budget: Budget) -> Refined:
        count = self._count
        values = np.zeros((chosen.size, 1 + count + count**2))
        errors = np.full((chosen.size, 3), math.inf)
        (places,) = (self._suits[chosen] & (self._fineness[chosen] < _MOST_FINENESS)).nonzero()
        # A part takes the rules of its thinnest law, so like laws go together.
        places = places[self._thinness[chosen[places]].argsort()[::-1]]
        while places.size:
            first = chosen[places[0]]
            nodes = _GROWTH * self._fineness[first] * plackett.node_count(self._thinness[first])
            each = count**2 * (count + 1) / 3 * nodes ** (count // 2)
            part, places = np.split(places, [math.ceil(_CHUNK / each)])
            budget.require(1e-7 * each * part.size)
            values[part], errors[part] = self._solve(
                chosen[part], self._fineness[chosen[part]].max()
            )
        self._fineness[chosen] *= _GROWTH
        return Refined(values, errors, self._floors[chosen])
