"""Compiling the kernels ahead of the first request."""

from pricing.valuation.selection import BASKET_ENGINES, ENGINES


def warm(backward: bool = False) -> None:
    """Compile every engine's kernels, or load them from numba's cache.

    Two processes that go opposite ways share the work through the cache.
    """
    engines = (*ENGINES, *BASKET_ENGINES)
    for engine in reversed(engines) if backward else engines:
        engine.warm()
