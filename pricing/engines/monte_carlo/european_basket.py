"""A European basket by scrambled Sobol points, as a second method beside the quadrature.

The paths come from a mixture: the pricing measure, and each term's own measure, in proportion to the
strike and the terms' forwards. The payoff over the sum of their sizes is then at most 1, so no tail can
hide from the runs, however high the volatility. Deltas are taken path by path, and gammas are their
differences.

Tested against the quadrature and closed forms.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from pricing.core.basket import BASKET_FAMILIES, Basket, factorise, spread
from pricing.core.budget import Budget
from pricing.core.problem import Engine, Legs, Solution, Task
from pricing.engines.monte_carlo.basket_runs import averages, point_counts, unseen
from pricing.methods import sobol
from pricing.numerics.arrays import EPSILON, Floats

DEFAULT_TOLERANCE = 2e-3
# A shift for gamma is this share of the underlying's deviation, within this range.
_SHIFT_SHARE = 0.1
_SHIFT_RANGE = (1e-6, 0.03)
# Logs of terms are cut here, since only their ratios count.
_LARGEST_LOG = 300.0
# With nothing random, the error is that of exponentials of logs up to the largest.
_ROUNDING = 4 * _LARGEST_LOG * EPSILON
# Forecasts.
_PATH_SECONDS = 2e-7
_PAIR_SECONDS = 6e-8  # for each pair of assets
_USUAL_ERROR, _USUAL_PATHS = 1e-3, 2**14


class _Mixture:
    def __init__(self, basket: Basket) -> None:
        self._basket = basket
        maturity = basket.maturity
        self._rng = np.random.default_rng([basket.seed or sobol.DEFAULT_SEED, 0, 1])
        self._tilts = np.vstack((np.zeros(basket.assets), basket.exposures))
        sizes = np.abs(np.append(basket.strike, basket.amounts))
        sizes *= np.exp((basket.cumulants(self._tilts) - basket.rate) * maturity)
        self.size = float(sizes.sum())
        if not 0 < self.size < math.inf:
            raise OverflowError
        self._shares = sizes.cumsum()[:-1] / self.size
        self._loadings = factorise(basket.covariance * maturity)
        self._means = maturity * (basket.drifts + self._tilts @ basket.covariance)
        self.dimensions = 1 + self._loadings.shape[1]
        deviation = np.linalg.norm(basket.slopes(np.zeros((1, basket.assets))) @ self._loadings)
        self.shift = float(np.clip(_SHIFT_SHARE * deviation / self.size, *_SHIFT_RANGE))

    def _draw(self, normals: Floats) -> Floats:
        basket = self._basket
        measures = self._shares.searchsorted(ndtr(normals[0]))
        x: Floats = self._means[measures] + normals[1:].T @ self._loadings.T
        for intensity, means, covariance in basket.jumps:
            pulls = self._tilts @ covariance
            rates = intensity * np.exp(((means + pulls / 2) * self._tilts).sum(axis=1))
            if not rates.max() * basket.maturity < 1e18:
                raise OverflowError
            counts = self._rng.poisson(rates[measures] * basket.maturity)[:, None]
            factors = factorise(covariance)
            noise = self._rng.standard_normal((len(x), factors.shape[1])) @ factors.T
            x += counts * (means + pulls[measures]) + np.sqrt(counts) * noise
        return x

    def numbers(self, normals: Floats) -> Floats:
        """An engine's vector for each path, and then how lopsided each delta's difference is."""
        basket = self._basket
        exposures = basket.exposures
        logs = self._draw(normals) @ exposures.T
        # Each path is scaled, with its strike, so that its largest part is about 1.
        tops = np.maximum(logs.max(axis=1), 0.0 if basket.strike else -math.inf)
        terms = basket.amounts * np.exp(logs - tops[:, None])
        strikes = basket.strike * np.exp((-tops).clip(max=_LARGEST_LOG))
        weights = self.size / (np.abs(strikes) + np.abs(terms).sum(axis=1))

        def at(shifts: Floats) -> tuple[Floats, Floats]:
            """The payoffs, and their deltas times today's spots."""
            moved = terms * np.exp(exposures @ shifts)
            if basket.is_extremum:
                chosen = moved.argmax(axis=1) if basket.payoff == "max" else moved.argmin(axis=1)
                moved *= np.arange(basket.assets) == chosen[:, None]
            gains = basket.side * (moved.sum(axis=1) - strikes)
            paid = weights * (gains > 0)
            return paid * gains, basket.side * paid[:, None] * (moved @ exposures) / np.exp(shifts)

        payoffs, deltas = at(np.zeros(basket.assets))
        axes = self.shift * np.eye(basket.assets)
        ups, downs = (np.array([at(side * axis)[1].T for axis in axes]) for side in (1, -1))
        gammas = (ups - downs).reshape(-1, payoffs.size) / (2 * math.sinh(self.shift))
        lopsided = (ups + downs).diagonal() / 2 - deltas
        return np.vstack((payoffs, deltas.T, gammas, lopsided.T))


def _plan(basket: Basket) -> Legs:
    assets = basket.assets
    seconds = _PATH_SECONDS * (1 + len(basket.jumps)) + _PAIR_SECONDS * assets**2
    counts = point_counts(basket.paths, seconds)

    def solutions(budget: Budget) -> Iterator[Solution]:
        budget.require(0.0, 2**11 * 48.0 * assets**2)
        mixture = _Mixture(basket)
        is_random = mixture.dimensions > 1 or basket.jumps
        seed = basket.seed or sobol.DEFAULT_SEED
        sampler = sobol.Sampler(mixture.numbers, mixture.dimensions, seed)
        for values, errors in averages(sampler, counts, seconds, budget):
            kink = float(np.abs(values[-assets:]).max())
            rare = mixture.size * (unseen(sampler.points) if is_random else _ROUNDING)
            biases = spread(rare, rare + kink, (rare + kink) / mixture.shift, assets)
            yield Solution(values[:-assets], errors[:-assets] + biases)

    first = seconds * sobol.RUNS * counts[1]
    paths = _USUAL_PATHS * (_USUAL_ERROR / max(basket.tolerance, 1e-9)) ** 2
    return [(1.0, Task(first if basket.paths else max(first, seconds * paths), solutions))]


ENGINE = Engine[Basket, Legs](
    name="monte_carlo",
    supports=dict.fromkeys(BASKET_FAMILIES, (frozenset(),)),
    settings=frozenset({"paths", "seed"}),
    plan=_plan,
    warm=sobol.warm,
    automatic_for=frozenset(),
    default_tolerance=DEFAULT_TOLERANCE,
)
