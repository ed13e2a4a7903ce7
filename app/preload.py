"""Imported by the server that forks the workers, so that each is born with the cached kernels loaded.

What is not in the cache is left for a worker to compile when it needs it. But if nothing can be saved,
every worker would compile anew, so then it is all compiled here.
"""

import gc

import app.books  # noqa: F401
from app.execution.local import load
from pricing.numerics import compiling
from pricing.warmup import warm_from_cache

if not compiling.is_saved() or warm_from_cache():
    load()
gc.freeze()  # collection would write to every object, and so copy the pages that the workers share
