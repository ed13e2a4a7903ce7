"""The chances that normal vectors lie below bounds, by separation of variables (Genz 1992).

Each variable in turn is drawn within its bound, given those before it. The product of the chances of
doing so is smooth in the draws, and is as accurate in a far tail as anywhere else.

A later bound may bite only when the earlier draws are far out, the more sharply the more of its variance
they explain. Plain draws would all miss that, and agree. So those draws come from a wider law.
"""

import numpy as np
from scipy.special import erfcx, ndtr, ndtri

from pricing.numerics.arrays import ROOT_TWO, ROOT_TWO_PI, Floats

# Beyond this many deviations a chance is as good as 0 or 1, and still far from underflow.
_FAR = 25.0
# A bound between these many deviations is seldom passed, and yet matters.
_SELDOM = 2.0
_NEVER = 7.5
# A draw's law is widened by this much for each deviation at which it is likeliest to pass such a bound.
_WIDENING = 0.5


class Orthants:
    """Several such chances, for rows of bounds and their covariances, none singular."""

    def __init__(self, bounds: Floats, covariances: Floats) -> None:
        """A Cholesky factorisation that takes the tightest bound first (Genz and Bretz 2009)."""
        count, size = bounds.shape
        rows = np.arange(count)
        self._order = np.zeros(bounds.shape, np.int64)
        factors = np.zeros(covariances.shape)
        taken = np.zeros(bounds.shape, bool)
        slacks = bounds
        for k in range(size):
            deviations = np.sqrt(np.where(taken, 1.0, covariances.diagonal(axis1=1, axis2=2)))
            distances = np.where(taken, np.inf, (slacks / deviations).clip(-_FAR, _FAR))
            self._order[:, k] = chosen = distances.argmin(axis=1)
            taken[rows, chosen] = True
            factors[..., k] = column = covariances[rows, chosen] / deviations[rows, chosen, None]
            covariances = covariances - column[:, :, None] * column[:, None]
            mean = -2 / (ROOT_TWO_PI * erfcx(-distances[rows, chosen] / ROOT_TWO))
            slacks = slacks - column * mean[:, None]
        factors = factors[rows[:, None], self._order]
        self._deviations = factors.diagonal(axis1=1, axis2=2)
        self._factors = factors / self._deviations[..., None]
        self._bounds = bounds[rows[:, None], self._order] / self._deviations
        lengths = np.linalg.norm(self._factors, axis=2, keepdims=True)
        margins = self._bounds[..., None] / lengths
        margins *= (margins > _SELDOM) & (margins < _NEVER)
        likeliest = np.abs(np.tril(self._factors, -1) / lengths * margins).max(axis=1)
        self._widths = np.hypot(1.0, _WIDENING * likeliest[:, :-1])

    def sums(self, points: Floats, weights: Floats) -> Floats:
        """Sums over weighted standard normal points: rows of the weight, chance and gradient in the bounds.

        A point has one entry fewer than the bounds, since the last variable need not be drawn.
        """
        count, size = self._bounds.shape
        widths = self._widths
        uniforms = ndtr(widths[..., None] * points.T).clip(1e-100, 1 - 1e-16)
        weights = weights * widths.prod(axis=1)[:, None] * np.exp((1 - widths**2) / 2 @ points.T**2)
        limits, chances, draws, slopes = np.zeros((4, count, size, len(points)))
        for k in range(size):
            known = (self._factors[:, k, None, :k] @ draws[:, :k])[:, 0]
            limits[:, k] = (self._bounds[:, k, None] - known).clip(-_FAR, _FAR)
            chances[:, k] = ndtr(limits[:, k])
            if k < size - 1:
                draws[:, k] = ndtri(uniforms[:, k] * chances[:, k])
        products = chances.prod(axis=1) * weights
        # The chain rule, backward: a limit moves its own chance, and through its draw the later limits.
        for k in reversed(range(size)):
            squares = limits[:, k] ** 2
            slopes[:, k] = products * np.exp(-squares / 2) / (ROOT_TWO_PI * chances[:, k])
            if k < size - 1:
                later = (self._factors[:, None, k + 1 :, k] @ slopes[:, k + 1 :])[:, 0]
                slopes[:, k] -= later * uniforms[:, k] * np.exp((draws[:, k] ** 2 - squares) / 2)
        gradients = np.empty((count, size))
        np.put_along_axis(gradients, self._order, slopes.sum(axis=2) / self._deviations, axis=1)
        return np.column_stack((weights.sum(axis=1), products.sum(axis=1), gradients))
