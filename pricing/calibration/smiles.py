"""Europeans at all strikes of a maturity, and their slopes in the parameters, from shared Fourier integrals.

Over the forward, a call at the log strike k is 1/(2πi) ∫ exp(K(z) + (1 - z)·k)/(z·(z - 1)) dz, upward
and right of 1. Left of 0 the same integral is the put. As in the `analytic` engine, the contour is a
hyperbola (Boyarchenko and Levendorskii), so that even variance gamma's integrand ends soon.

Neighbouring strikes share a contour, and so one evaluation of K. They need a stretch of the real axis
on which each one's integrand is near its least, which keeps the digits of the wings. The hyperbolas
through that stretch fill the strip that sets the trapezoidal rule's error, and the middle one is taken.
The tests hold the prices against the `analytic` engine, and the slopes against differences.
"""

import math

import numpy as np

from pricing.calibration.exponents import exponents, has_moment, norm, normal_jumps, over, prepare
from pricing.numerics.arrays import EPSILON, Complexes, Floats, Integers
from pricing.numerics.jit import kernel, subroutine

# Points of the real axis on each side of the poles: their number, the nearest in deviations, their ratio.
_SIDE = 28
_NEAREST = 0.05
_RATIO = 1.3
# On its stretch, a strike's integrand is within exp(this) of its least.
_LOSS = 4.0
# The strip's angle. Past π/4 a Gaussian grows along its edge.
_WIDEST = 0.75
_NARROWEST = 0.005
_MOST_NODES = 4000
_LONGEST = 40.0


@subroutine
def _survey(
    kind: int, laws: Floats, years: float, points: Floats, sizes: Floats, work: Complexes
) -> float:
    """Fill in the real points, and the log of the integral's size through each, for a strike at 0.

    Returns the log strike above which the integrand falls to the right, and below which to the left.
    """
    exponents(kind, laws, 1, 0.5 + 0j, years, work)
    deviation = math.sqrt(max(-8 * work[0].real, 1e-16))
    for side in (-1, 1):
        finite = True
        for j in range(_SIDE + 1):
            at = _SIDE + 1 + j if side > 0 else _SIDE - j
            x = 0.5 + side * (0.5 + _NEAREST * _RATIO ** (j - 1.0) / deviation if j else 0.25)
            finite = finite and (j == 0 or has_moment(kind, laws, x, years))
            points[at], sizes[at] = x, math.inf
            if finite:
                exponents(kind, laws, 1, x + 0j, years, work)
                finite = work[0].real < 1e4
            if finite:
                sizes[at] = work[0].real - math.log(abs(x * (x - 1))) / 2
    height = 1e6 / deviation
    exponents(kind, laws, 1, complex(0.5, height), years, work)
    return float(work[0].imag / height)


@subroutine
def _stretch(
    points: Floats, sizes: Floats, logs: Floats, first: int, end: int, turn: float
) -> tuple[int, float, float]:
    """The end of the strikes that can share a contour with the first, and their widest stretch."""
    cells = points.size - 1
    shared = np.zeros(cells)  # the worst loss on each cell between points
    own = np.empty(cells)
    last = first
    while last < end and (logs[last] > turn) == (logs[first] > turn):
        k = logs[last]
        least = math.inf
        for j in range(cells):
            own[j] = max(sizes[j] - k * points[j], sizes[j + 1] - k * points[j + 1])
            if j == _SIDE - 1 or j == _SIDE + 1:  # it holds a pole
                own[j] = math.inf
            least = min(least, own[j])
        best = math.inf
        for j in range(cells):
            own[j] = max(own[j] - least, shared[j])
            best = min(best, own[j])
        if last > first and not best <= _LOSS:
            break
        shared, own = own, shared
        last += 1
    low, high, start = 0.0, 0.0, 0
    for j in range(cells):
        if not shared[j] <= _LOSS:
            start = j + 1
        elif points[j + 1] - points[start] > high - low:
            low, high = points[start], points[j + 1]
    return last, low, high


@subroutine
def _opening(jumps: float, mean: float, variance: float, near: float, far: float) -> float:
    """The strip's angle, signed as from `near` to `far`, within which normal jumps do not blow up."""
    side = math.copysign(1.0, far - near)
    climb = side * (mean + variance * near)
    if jumps == 0 or climb <= 0:
        return side * _WIDEST
    room = math.log1p(2 / (jumps * math.exp(far * (mean + variance * far / 2)) + 1e-9))
    ratio = 2 * room * variance / climb**2
    return side * max(min(math.asin(math.sqrt(1 / (2 + 1 / ratio))), _WIDEST), _NARROWEST)


@subroutine
def _integrate(
    kind: int,
    laws: Floats,
    years: float,
    near: float,
    far: float,
    depth: float,
    logs: Floats,
    sums: Floats,
    errors: Floats,
    work: Complexes,
) -> None:
    """The strikes' integrals, along the hyperbola that bends from `near` towards `far`."""
    intensity, mean, variance = normal_jumps(kind, laws)
    angle = _opening(intensity * years, mean, variance, near, far)
    scale = (far - near) / math.sin(angle)
    sine, cosine = math.sin(angle / 2), math.cos(angle / 2)
    step = math.pi * abs(angle) / depth
    cut = max(math.exp(-depth), EPSILON)
    rows = laws.shape[0]
    masses = np.zeros(logs.size)
    quiet = 0
    for node in range(min(_MOST_NODES, int(_LONGEST / step))):
        rise = math.exp(node * step)
        cosh, sinh = (rise + 1 / rise) / 2, (rise - 1 / rise) / 2
        z = complex(near + scale * sine * cosh, scale * cosine * sinh)
        weight = over(complex(cosine * cosh, -sine * sinh), z * (z - 1))
        weight *= scale * step / math.pi * (1.0 if node else 0.5)
        exponents(kind, laws, rows, z, years, work)
        exponent = work[0]
        reach = math.sqrt(norm(weight))
        # Jumps of nearly one size make the integrand return, by at most this factor.
        echo = 1.0
        if intensity:
            jump = math.exp((z * (mean + variance / 2 * z)).real)
            echo = math.exp(min(2 * intensity * years * jump, 200.0))
        quiet += 1
        for i in range(logs.size):
            size = math.exp(exponent.real + (1 - z.real) * logs[i])
            if size * reach * echo <= cut * masses[i]:
                continue
            quiet = 0
            phase = exponent.imag - z.imag * logs[i]
            term = weight * complex(size * math.cos(phase), size * math.sin(phase))
            masses[i] += size * reach
            sums[i, 0] += term.real
            errors[i] += term.real if node % 2 else -term.real  # the change from twice the step
            for row in range(1, rows):
                sums[i, row] += (term * (work[row] - exponent)).real
        if quiet == 2:
            break
    for i in range(logs.size):
        k = logs[i]
        # What the poles between the contour and the strike's own side leave behind.
        if near > 1:
            forward = min(math.expm1(k), 0.0)
        else:
            forward = math.exp(min(k, 0.0)) if near > 0 else min(-math.expm1(k), 0.0)
        sums[i, 0] += forward
        rounding = (cut / step + 64 * EPSILON) * masses[i] + EPSILON * abs(forward)
        errors[i] = abs(errors[i]) + rounding if quiet == 2 else math.inf


@kernel
def time_values(
    kind: int, laws: Floats, maturities: Floats, starts: Integers, logs: Floats, depth: float
) -> tuple[Floats, Floats]:
    """Undiscounted prices out of the money, over the forward, and their errors.

    Each maturity's rising log strikes begin at its entry of `starts`. The first column is the price
    under the first row of `laws`, and the others are its changes, to first order, under the other rows.
    The rule's error is about exp(-depth) of a price, and `errors` is that of twice its step.
    """
    sums = np.zeros((logs.size, laws.shape[0]))
    errors = np.zeros(logs.size)
    points, sizes = np.empty(2 * _SIDE + 2), np.empty(2 * _SIDE + 2)
    work = np.empty(laws.shape[0], np.complex128)
    prepare(kind, laws)
    for expiry in range(maturities.size):
        years, first, end = maturities[expiry], starts[expiry], starts[expiry + 1]
        turn = _survey(kind, laws, years, points, sizes, work)
        while first < end:
            last, low, high = _stretch(points, sizes, logs, first, end, turn)
            near, far = (low, high) if logs[first] > turn else (high, low)
            if low < high:
                shared = logs[first:last], sums[first:last], errors[first:last]
                _integrate(kind, laws, years, near, far, depth, *shared, work)
            else:
                for i in range(first, last):
                    errors[i] = math.inf
            first = last
    return sums, errors
