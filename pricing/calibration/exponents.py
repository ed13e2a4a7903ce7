"""K(z) = log E[exp(z·x)], where x is the log of the spot over its forward, compiled for every model.

A fit needs it at thousands of points for each of hundreds of trials, which the models' own array
formulas cannot give in time. The tests hold the two against each other.

A row of `laws` has one model's parameters, in the order of its fields, and then some constants.
"""

import math

from pricing.numerics.arrays import Complexes, Floats
from pricing.numerics.jit import inlined, subroutine

MERTON, KOU, VARIANCE_GAMMA, CGMY, NIG, SQUARE_ROOT = range(6)
# The columns of the constants: the drift that the forward takes away, and CGMY's weight on each side.
_DRIFT, _FALLS, _RISES = 10, 11, 12
WIDTH = 13
# Under this squared size, a few terms of a series are exact to rounding.
_SMALL = 1e-4


@inlined
def norm(z: complex) -> float:
    """The squared size."""
    return z.real * z.real + z.imag * z.imag


@inlined
def over(top: complex, bottom: complex) -> complex:
    """A quotient that never raises."""
    return top * bottom.conjugate() * (1 / norm(bottom))


@subroutine
def _exp(z: complex) -> complex:
    size = math.exp(z.real)
    return complex(size * math.cos(z.imag), size * math.sin(z.imag)) if size > 1e-30 else 0j


@subroutine
def _root(z: complex) -> complex:
    larger = math.sqrt((math.sqrt(norm(z)) + abs(z.real)) / 2)
    smaller = z.imag / (2 * larger) if larger else 0.0
    if z.real >= 0:
        return complex(larger, smaller)
    return complex(abs(smaller), math.copysign(larger, z.imag))


@inlined
def _angle(z: complex) -> float:
    return math.atan2(z.imag, z.real)


@subroutine
def _exp_ratio(x: complex) -> complex:
    """(exp(x) - 1)/x."""
    if norm(x) > _SMALL:
        return over(_exp(x) - 1, x)
    return 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720)))))


@subroutine
def _log_ratio(x: complex) -> complex:
    """log(1 + x)/x."""
    if norm(x) > _SMALL:
        return over(complex(math.log(norm(1 + x)) / 2, _angle(1 + x)), x)
    total = 0j
    for power in range(8, 0, -1):
        total = 1 / power - x * total
    return total


@subroutine
def _tempered(y: float, w: complex) -> complex:
    """((1 + w)^y - 1 - y·w)/(y·(y - 1)), which has no pole at y = 0 or 1."""
    log = w * _log_ratio(w)
    if y < 0.5:
        return (log * _exp_ratio(y * log) - w) * (1 / (y - 1))
    return ((1 + w) * log * _exp_ratio((y - 1) * log) - w) * (1 / y)


@subroutine
def _levy(kind: int, laws: Floats, row: int, z: complex) -> complex:
    """A Lévy model's exponent over one year, with any drift."""
    a, b, c = float(laws[row, 0]), float(laws[row, 1]), float(laws[row, 2])
    d, e = float(laws[row, 3]), float(laws[row, 4])
    if kind == MERTON:
        jump = z * (c + d * d / 2 * z)
        return a * a / 2 * z * z + b * jump * _exp_ratio(jump)
    if kind == KOU:
        return a * a / 2 * z * z + b * z * (over(c + 0j, d - z) - over(1 - c + 0j, e + z))
    if kind == VARIANCE_GAMMA:
        brownian = z * (b + a * a / 2 * z)
        return brownian * _log_ratio(-c * brownian)
    if kind == CGMY:
        falls = float(laws[row, _FALLS]) * _tempered(d, z * (1 / b))
        return e * e / 2 * z * z + falls + float(laws[row, _RISES]) * _tempered(d, z * (-1 / c))
    roots = math.sqrt(a * a - b * b) + _root((a - b - z) * (a + b + z))
    return c * over(z * (2 * b + z), roots)


@subroutine
def _followed_log(w: complex, root: complex, span: complex, years: float) -> complex:
    """log(1 + w·span)/w, with the log followed in time as `core.variance` explains."""
    ratio = span * _log_ratio(w * span)
    if norm(w) <= norm(root + w) or abs(root.imag) * years <= 1 or root.real <= 0:
        return ratio
    inverse = over(root + w, w)
    turning = min(-math.log(norm(inverse)) / (2 * root.real), years)
    turned = inverse * _exp(root * turning)
    angle = _angle(1 - turned) - _angle(1 - inverse) - root.imag * turning
    if turning < years:
        angle += _angle(1 - over(1 - root * span, inverse)) - _angle(1 - over(1 + 0j, turned))
    turns = math.floor((angle - (w * ratio).imag) / (2 * math.pi) + 0.5)
    return ratio + over(2j * math.pi * turns, w)


@subroutine
def _riccati(
    kappa: float, xi: float, rho: float, z: complex, years: float
) -> tuple[complex, complex, complex, complex, complex]:
    """Heston's loading on today's variance, its integral over time, and the root, gap and span in them."""
    c = z * (z - 1)
    beta = kappa - rho * xi * z
    root = _root(kappa * kappa + xi * z * (xi - 2 * rho * kappa - xi * (1 - rho * rho) * z))
    if norm(beta + root) > norm(beta - root):
        limit = over(c, beta + root)
    else:
        limit = (beta - root) * (1 / (xi * xi)) if xi else 0j
    gap = xi * xi * limit
    span = years * _exp_ratio(-years * root)
    area = limit * (years - _followed_log(0.5 * gap, root, span, years))
    return over(c * span, 2 + gap * span), area, root, gap, span


@subroutine
def prepare(kind: int, laws: Floats) -> None:
    """Fill in each row's constants."""
    for row in range(laws.shape[0]):
        if kind == CGMY:
            y = laws[row, 3]
            activity = laws[row, 0] * math.gamma(2 - y)
            laws[row, _FALLS] = activity * laws[row, 1] ** y
            laws[row, _RISES] = activity * laws[row, 2] ** y
        if kind == SQUARE_ROOT:
            tilt = laws[row, 8] * laws[row, 9]
            growth = math.expm1(laws[row, 6] + laws[row, 7] ** 2 / 2)
            laws[row, _DRIFT] = laws[row, 5] * (growth + tilt) / (1 - tilt)
        else:
            laws[row, _DRIFT] = _levy(kind, laws, row, 1 + 0j).real


@subroutine
def exponents(kind: int, laws: Floats, rows: int, z: complex, years: float, out: Complexes) -> None:
    """K(z) under each of the first rows. Those that share the first's variance share its work."""
    if kind != SQUARE_ROOT:
        for row in range(rows):
            out[row] = years * (_levy(kind, laws, row, z) - z * laws[row, _DRIFT])
        return
    first = _riccati(laws[0, 1], laws[0, 3], laws[0, 4], z, years)
    growth = 0j
    for row in range(rows):
        kappa, xi, rho = laws[row, 1], laws[row, 3], laws[row, 4]
        shared = kappa == laws[0, 1] and xi == laws[0, 3] and rho == laws[0, 4]
        loading, area, root, gap, span = first if shared else _riccati(kappa, xi, rho, z, years)
        total = laws[row, 0] * loading + kappa * laws[row, 2] * area
        if laws[row, 5]:
            mean, stdev, size = laws[row, 6], laws[row, 7], laws[row, 8]
            if row == 0 or mean != laws[row - 1, 6] or stdev != laws[row - 1, 7] or not growth:
                growth = _exp(z * (mean + stdev * stdev / 2 * z))
            exposure = years + 0j
            if size and growth:
                inverse = over(1 + 0j, 1 - laws[row, 9] * size * z)
                pull = size / 2 * z * (z - 1) * inverse
                w = 0.5 * gap - pull
                weighted = over(years - _followed_log(w, root, span, years), root + w)
                exposure = (years + pull * weighted) * inverse
            total += laws[row, 5] * (growth * exposure - years) - years * laws[row, _DRIFT] * z
        out[row] = total


@subroutine
def has_moment(kind: int, laws: Floats, x: float, years: float) -> bool:
    """Whether K is finite at this real point, which is not between 0 and 1, under the first row."""
    a, b, c, d, e = laws[0, 0], laws[0, 1], laws[0, 2], laws[0, 3], laws[0, 4]
    if kind == MERTON:
        return True
    if kind == KOU:
        return bool(-e < x < d)
    if kind == VARIANCE_GAMMA:
        return bool(c * x * (b + a * a / 2 * x) < 1)
    if kind == CGMY:
        return bool(-b < x < c)
    if kind == NIG:
        return bool(abs(b + x) < a and abs(b) < a)
    loading, _, root, gap, span = _riccati(b, d, e, x + 0j, years)
    if root.imag:
        lasts = abs(root.imag) * years < 2 * math.atan2(abs(root.imag), e * d * x - b)
    else:
        lasts = (gap * span).real > -2
    return bool(lasts and laws[0, 8] * (laws[0, 9] * x + max(loading.real, 0.0)) < 1)


@subroutine
def normal_jumps(kind: int, laws: Floats) -> tuple[float, float, float]:
    """The intensity, mean and variance of the first row's normal jumps."""
    if kind not in (MERTON, SQUARE_ROOT):
        return 0.0, 0.0, 0.0
    at = 1 if kind == MERTON else 5
    return laws[0, at], laws[0, at + 1], laws[0, at + 2] ** 2
