"""Inverting a Laplace transform by a filtered Fourier series on the Bromwich line.

The trapezoidal rule on the line gives the function plus its later values, one period apart and damped
(Abate and Whitt 1995). An erfc filter makes the series converge at any time near which the function
is smooth, whatever it does at other times.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from pricing.numerics.arrays import Complexes

_NARROWER = 0.8


class Line(NamedTuple):
    """Where to sample a transform, and the weights of the samples.

    The real part of the first row's sum is the function. The second row is the change from a narrower
    filter. The modulus of its sum is an envelope, which unlike the real part is never small by luck.
    """

    points: Complexes
    weights: Complexes
    period: float  # over the time


def bromwich_line(time: float, growth: float, digits: float, sharpness: float) -> Line:
    """For a function that grows no faster than exp(growth·t), to a relative error of exp(-digits).

    `sharpness` multiplies the frequencies that a function which is smooth after time 0 would need.
    """
    lift = min(digits / 2, max(29 - digits, 4))  # rounding is multiplied by exp(lift)
    period = digits / lift
    depth = digits + lift
    top = 4 * depth * sharpness / _NARROWER
    angles = np.arange(0.0, top, 2 * math.pi / period)
    wide, narrow = (
        erfc(math.sqrt(depth) * (2 * angles / end - 1)) for end in (top, _NARROWER * top)
    )
    weights = np.exp(lift + growth * time + 1j * angles) / (period * time)
    weights[0] /= 2
    points: Complexes = growth + (lift + 1j * angles.astype(np.complex128)) / time
    return Line(points, weights * np.array([wide, wide - narrow]), period)
