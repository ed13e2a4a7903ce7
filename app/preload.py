"""Imported by the server that forks the workers, so that each is born with its kernels loaded.

With no cache it compiles from the last engine, while the service's own process does from the first.
"""

import gc

import app.books  # noqa: F401
from app.execution.local import load

load(backward=True)
gc.freeze()  # collection would write to every object, and so copy the pages that the workers share
