"""Compiling the kernels ahead of the first request."""

from pricing.calibration import calibrator
from pricing.engines import de_fgt
from pricing.numerics import black_inverse
from pricing.valuation.selection import BASKET_ENGINES, ENGINES, NOTE_ENGINES


def warm(backward: bool = False) -> None:
    """Compile every engine's kernels, or load them from numba's cache.

    Two processes that go opposite ways share the work through the cache.
    """
    # The two may both compile the engine at which they meet, so the longest to compile goes first.
    engines = (de_fgt.ENGINE, *ENGINES, *BASKET_ENGINES, *NOTE_ENGINES)
    for engine in reversed(engines) if backward else engines:
        engine.warm()
    calibrator.warm()
    black_inverse.warm()
