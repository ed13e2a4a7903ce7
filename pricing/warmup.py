"""Compiling the kernels ahead of the first request."""

from pricing import selection
from pricing.baskets import valuation as baskets


def warm(backward: bool = False) -> None:
    """Compile every engine's kernels, or load them from numba's cache.

    Two processes that go opposite ways share the work through the cache.
    """
    steps = [engine.warm for engine in selection.ENGINES] + [
        engine.warm for engine in baskets.ENGINES
    ]
    for step in steps[::-1] if backward else steps:
        step()
