"""Compiling the kernels ahead of the first request."""

from pricing.valuation import basket_planning as baskets
from pricing.valuation import selection


def warm(backward: bool = False) -> None:
    """Compile every engine's kernels, or load them from numba's cache.

    Two processes that go opposite ways share the work through the cache.
    """
    steps = [engine.warm for engine in selection.ENGINES] + [
        engine.warm for engine in baskets.ENGINES
    ]
    for step in steps[::-1] if backward else steps:
        step()
