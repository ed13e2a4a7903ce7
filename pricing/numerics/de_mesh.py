"""Double-exponential meshes for half-lines and intervals.

The map is equation 31 of Broadie and Yamamoto 2005 with a length scale w, applied at both ends.
For an interval [a, b] and U = (b - a)/w,

    x = a + w·(softplus(s) - softplus(s - U)),    s = u - exp(-u) + exp(u - U).

The trapezoidal rule in u gives nodes that are evenly spaced inside and crowd toward each end, so it
converges exponentially although the integrand stops there. For a short interval this is the
tanh-sinh rule. An open end is one where the integrand has died away: its terms are left out of the
map, and the even spacing runs up to it.
"""

import math

import numpy as np

from pricing.numerics.arrays import Floats
from pricing.numerics.jit import inlined, kernel, subroutine
from pricing.numerics.normal import exponential

# The series of 2·atanh(t)/t in t², highest power first. For t up to 1/3 it is good to rounding.
# It is in two halves, so that LLVM unrolls them and can vectorise their caller.
_ATANH_ODD = tuple(2.0 / (2 * n + 1) for n in range(15, 0, -2))
_ATANH_EVEN = tuple(2.0 / (2 * n + 1) for n in range(14, -1, -2))


@inlined
def _softplus(s: float) -> tuple[float, float]:
    """log(1 + exp(s)) less the larger of s and 0, and the derivative of the whole, with no library call."""
    small = exponential(-abs(s))
    t = small / (2.0 + small)
    square = t * t
    odd = even = 0.0
    for coefficient in _ATANH_ODD:
        odd = odd * (square * square) + coefficient
    for coefficient in _ATANH_EVEN:
        even = even * (square * square) + coefficient
    return t * (odd * square + even), (1.0 if s > 0.0 else small) / (1.0 + small)


@subroutine
def _extent(interval: Floats, window: Floats, scale: float, depth: float) -> tuple[float, float]:
    """The range of u for one interval; empty if the interval misses the window."""
    low, high = interval[0], interval[1]
    width = (min(high, window[1]) - max(low, window[0])) / scale
    if not width > 0.0:
        return 0.0, 0.0
    return (-depth if low > window[0] else 0.0), width + (depth if high < window[1] else 0.0)


@subroutine
def mesh_length(intervals: Floats, window: Floats, scale: float, depth: float) -> float:
    """The total range of u; a mesh has about this many nodes, divided by its step."""
    length = 0.0
    for i in range(len(intervals)):
        start, stop = _extent(intervals[i], window, scale, depth)
        length += stop - start
    return length


@subroutine
def _fill(
    nodes: Floats, weights: Floats, interval: Floats, window: Floats, scale: float, depth: float
) -> None:
    low, high = interval[0], interval[1]
    start, stop = _extent(interval, window, scale, depth)
    closed_low, closed_high = low > window[0], high < window[1]
    low, high = max(low, window[0]), min(high, window[1])
    least, most = low if closed_low else -math.inf, high if closed_high else math.inf
    width = (high - low) / scale
    step = (stop - start) / nodes.size
    overlap = -math.expm1(-width) if closed_low and closed_high else 1.0
    for j in range(nodes.size):
        u = start + (j + 0.5) * step
        pull_low = exponential(-u) if closed_low else 0.0
        pull_high = exponential(u - width) if closed_high else 0.0
        s = u - pull_low + pull_high
        rise, rise_slope = _softplus(s) if closed_low else (min(s, 0.0), 1.0)
        fall, fall_slope = _softplus(width - s) if closed_high else (min(width - s, 0.0), 1.0)
        # Each half is measured from its own end, for the digits.
        from_low = low + scale * (max(s, 0.0) + rise - fall)
        from_high = high - scale * (max(width - s, 0.0) + fall - rise)
        nodes[j] = from_low if s < 0.5 * width else from_high
        weights[j] = scale * step * (1.0 + pull_low + pull_high) * rise_slope * fall_slope * overlap
    for j in range(nodes.size):  # keep the nodes in order, in spite of rounding
        nodes[j] = least = min(max(nodes[j], least), most)


@kernel
def de_mesh(
    intervals: Floats, window: Floats, scale: float, step: float, depth: float
) -> tuple[Floats, Floats]:
    """Nodes and weights for the parts of sorted, disjoint `intervals` that lie inside `window`.

    Ends cut by the window are open. Inner nodes are at most `scale * step` apart. A closed end is
    followed to u = -depth, which leaves out a length of `scale * exp(-depth - exp(depth))`.
    """
    stops = np.zeros(len(intervals) + 1, np.int64)
    for i in range(len(intervals)):
        start, stop = _extent(intervals[i], window, scale, depth)
        stops[i + 1] = stops[i] + math.ceil((stop - start) / step)
    nodes, weights = np.empty(stops[-1]), np.empty(stops[-1])
    for i in range(len(intervals)):
        if stops[i + 1] > stops[i]:
            part = slice(stops[i], stops[i + 1])
            _fill(nodes[part], weights[part], intervals[i], window, scale, depth)
    return nodes, weights
