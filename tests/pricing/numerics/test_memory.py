"""The kernels free all that they allocate."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

# numba counts allocations only if told to as it starts, so this needs a process of its own.
PROBE = """
import contextlib, gc
from numba.core.runtime import rtsys
import pricing
from pricing.warmup import warm
from tests.support import clock
from tests.sweep.draws import draw

def live():
    gc.collect()
    counts = rtsys.get_allocation_stats()
    return counts.alloc - counts.free

clock.install()
warm()
gc.freeze()
for seed in range(150):
    request, before = draw(seed).request | {"time_limit": 0.05}, live()
    with contextlib.suppress(pricing.PricingError):
        (pricing.price_basket if "spots" in request["market"] else pricing.price)(request)
    if live() > before:
        print(seed, request["engine"], live() - before)
print(rtsys.get_allocation_stats().alloc > 0)
"""


@pytest.mark.slow
def test_no_price_leaves_an_array_behind():
    printed = subprocess.check_output(
        [sys.executable, "-c", PROBE],
        cwd=Path(__file__).parents[3],
        env=os.environ | {"NUMBA_NRT_STATS": "1"},
        text=True,
    )
    assert printed == "True\n"
