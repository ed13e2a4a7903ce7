"""Compiling all the kernels ahead of the first request. `python -m pricing.warmup` does so on two cores."""

from concurrent.futures import ProcessPoolExecutor

from pricing.calibration import calibrator
from pricing.engines import collocation, cos, de_fgt, monte_carlo, pide
from pricing.numerics import compiling
from pricing.valuation.selection import BASKET_ENGINES, ENGINES, NOTE_ENGINES

# The longest to compile go first, so that processes which share the parts end together.
_LONGEST = de_fgt.ENGINE, cos.ENGINE, pide.ENGINE, monte_carlo.ENGINE, collocation.ENGINE
_ENGINES = dict.fromkeys((*_LONGEST, *ENGINES, *BASKET_ENGINES, *NOTE_ENGINES))
_PARTS = (*(engine.warm for engine in _ENGINES), calibrator.warm)
PARTS = range(len(_PARTS))
PROCESSES = 2


def warm_part(part: int) -> None:
    """Compile or load the kernels of one of the `PARTS`."""
    _PARTS[part]()


def warm() -> None:
    """Compile every engine's kernels, or load them from numba's cache."""
    for part in PARTS:
        warm_part(part)


def warm_from_cache() -> bool:
    """Load the kernels up to the first that is not in the cache. Returns whether all were."""
    try:
        with compiling.forbidden():
            warm()
    except compiling.NotCachedError:
        return False
    return True


if __name__ == "__main__":
    with ProcessPoolExecutor(PROCESSES) as pool:
        list(pool.map(warm_part, PARTS))
