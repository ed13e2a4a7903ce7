"""Merton's jumps, drawn with the factors where their numbers are too many to sum over."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri, pdtr

from pricing.core.basket import UNKNOWN_ERROR, Basket, JumpSource, factorise
from pricing.core.budget import Budget
from pricing.core.problem import Solution
from pricing.engines.quadrature.laws import without_jumps
from pricing.engines.quadrature.normal import Normal
from pricing.numerics.arrays import Floats

# Draws are also centred this many deviations out in each source's number and size of jumps.
_RARE = 2.0
# A source that is expected to jump fewer times than this is seldom drawn.
_SELDOM = 0.02


class _Draws:
    """One source's moves in the logs of the terms, from standard normals: one for the number of jumps,
    and the others for their sizes."""

    def __init__(self, basket: Basket, source: JumpSource) -> None:
        self.rate = rate = source.intensity * basket.maturity
        self._chances = pdtr(np.arange(int(rate + 10 * math.sqrt(rate) + 20)), rate)
        self._means = basket.exposures @ source.means
        self._loadings = basket.exposures @ factorise(source.covariance)
        self.dimension = 1 + self._loadings.shape[1]

    def shifts(self, points: Floats) -> Floats:
        counts = self._chances.searchsorted(ndtr(points[:, :1]))
        return counts * self._means + np.sqrt(counts) * (points[:, 1:] @ self._loadings.T)

    def centres(self, amounts: Floats) -> Floats:
        """Points with more jumps than usual, and at least one, that move these amounts up and down."""
        many = min(max(_RARE, ndtri(self._chances[0])), 8.0)
        direction = amounts @ self._loadings
        direction *= _RARE / (np.linalg.norm(direction) + 1e-150)
        return np.unique([np.append(many, direction), np.append(many, -direction)], axis=0)


def _is_far_from_the_money(basket: Basket) -> bool:
    covariance = basket.covariance + sum(
        source.intensity * (source.covariance + np.outer(source.means, source.means))
        for source in basket.jumps
    )
    x = basket.drifts[None] * basket.maturity
    (slopes,) = basket.slopes(x)
    deviation = math.sqrt(abs(slopes @ covariance @ slopes) * basket.maturity)
    return bool(np.abs(basket.gain(basket.terms(x))) > _RARE * deviation)


def drawn_jumps(basket: Basket, view: Floats | None, budget: Budget) -> Iterator[Solution]:
    """Solutions with the jumps drawn together with the factors."""
    from scipy.linalg import block_diag  # slow to import, and seldom needed

    years = basket.maturity
    _, (logs,), (covariance,), _ = without_jumps(basket)
    normal = Normal(basket, logs, covariance, view)
    sources = [_Draws(basket, source) for source in basket.jumps]
    stops = np.cumsum([normal.rest.shape[1], *(source.dimension for source in sources)])

    def shifts(points: Floats) -> Floats:
        factors, *blocks = np.split(points, stops[:-1], axis=1)
        moves: Floats = factors @ normal.rest.T
        for source, block in zip(sources, blocks, strict=True):
            moves += source.shifts(block)
        return moves

    # Centres add noise, so they serve only where plain draws could miss what matters.
    far = _is_far_from_the_money(basket)
    kinks, unseen = normal.centres()
    blocks = [kinks]
    for source in sources:
        needed = far or source.rate < _SELDOM
        blocks.append(source.centres(basket.amounts) if needed else np.zeros((0, source.dimension)))
    growths = np.exp((basket.cumulants(basket.exposures) - basket.rate) * years)
    forwards = np.abs(basket.amounts) * growths
    estimates = normal.drawn(shifts, block_diag(*blocks), forwards, normal.afford(budget))
    for solution in normal.report(normal.with_unseen(unseen, estimates)):
        # With no factor in closed form, gamma is not seen. No view needs it then.
        if view is None and not basket.covariance.any():
            solution.errors[1 + basket.assets :] += UNKNOWN_ERROR * basket.size
        yield solution
