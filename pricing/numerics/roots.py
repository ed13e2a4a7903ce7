"""A safeguarded step toward a root, for kernels that evaluate the function themselves."""

from pricing.numerics.arrays import EPSILON
from pricing.numerics.jit import subroutine


@subroutine
def halley_step(
    x: float,
    derivatives: tuple[float, float, float],
    positive: float,
    negative: float,
    scale: float,
) -> tuple[float, float, float, bool]:
    """The next point, the narrowed bracket, and whether to stop.

    `derivatives` holds f, f' and f'' at x, which lies between points where f is `positive` and
    `negative`. `scale` is the length over which f changes shape. A step that would cross more than
    most of the bracket is replaced by bisection, so the iteration always ends.
    """
    value, slope, curvature = derivatives
    if value > 0.0:
        positive = x
    else:
        negative = x
    low, high = min(positive, negative), max(positive, negative)
    step = -value / slope
    step /= max(1.0 + 0.5 * step * curvature / slope, 0.5)
    if low <= x + step <= high and abs(step) < 0.9 * (high - low):
        # The order is cubic, so a step of 1e-5 leaves an error near rounding.
        return x + step, positive, negative, abs(step) <= 1e-5 * scale + 4 * EPSILON * abs(x)
    narrow = not high - low > 1e-10 * scale + 4 * EPSILON * abs(x)
    return 0.5 * (low + high), positive, negative, narrow
