"""A step of u' = A·u + s of eighth order, from eight solves with one real matrix (Nørsett 1974).

With w = -γz/(1 - γz), exp(z) is a power series in w whose coefficients are differences of Laguerre
polynomials at 1/γ. This γ is a root that makes the series, cut at w⁸, L-stable (Hairer and Wanner,
Solving Ordinary Differential Equations II, table IV.6.4).
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import laguerre

from pricing.numerics.arrays import Floats

SOLVES = 8
# The share of the step by which each solve is implicit.
GAMMA = float(1 / laguerre.lagroots([0] * SOLVES + [1])[3])
_COEFFICIENTS = np.diff(laguerre.lagvander(1 / GAMMA, SOLVES)[0]).tolist()

Solve = Callable[[Floats], Floats]


def rational_step(values: Floats, solve: Solve, source: Floats) -> Floats:
    """`solve` inverts 1 - GAMMA·step·A, and `source` is GAMMA·step·s."""
    term = values - solve(values + source)
    stepped: Floats = values + _COEFFICIENTS[0] * term
    for coefficient in _COEFFICIENTS[1:]:
        term -= solve(term)
        stepped += coefficient * term
    return stepped
