"""The decorators that compile kernels with numba.

numba drops a cached kernel when its own file changes, but not when a kernel that it calls does,
so an upgrade could run stale code. The cache name of each kernel here holds a digest of its module
and of the modules that it imports names from.
"""

import functools
import hashlib
import inspect
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_INTERNAL = _OPTIONS | {"no_cpython_wrapper": True}
_PACKAGE = __name__.partition(".")[0] + "."


@functools.cache
def _digest(module_name: str) -> str:
    module = sys.modules[module_name]
    homes = {str(getattr(value, "__module__", "")) for value in vars(module).values()}
    imported = sorted(home for home in homes if home.startswith(_PACKAGE) and home != module_name)
    text = inspect.getsource(module) + "".join(map(_digest, imported))
    return hashlib.sha256(text.encode()).hexdigest()[:10]


def kernel(function: Function) -> Function:
    """Compile and cache a function that Python calls. Arithmetic is IEEE, fused multiply-adds aside."""
    function.__qualname__ += "_" + _digest(function.__module__)
    decorate = numba.njit(cache=True, nogil=True, **_OPTIONS)
    return cast(Function, decorate(function))


def subroutine(function: Function) -> Function:
    """Compile a function for kernels alone. It has no entry point, so Python must never call it."""
    return cast(Function, numba.njit(**_INTERNAL)(function))


def inlined(function: Function) -> Function:
    """A scalar subroutine that is always inlined, so that loops over it still vectorise."""
    return cast(Function, numba.njit(**_INTERNAL, forceinline=True)(function))


def pasted(function: Function) -> Function:
    """A subroutine that is compiled only as part of its caller.

    numba optimises a function again within every function above it, so thin layers over a large
    subroutine are pasted to shorten the first start.
    """
    return cast(Function, numba.njit(**_INTERNAL, inline="always")(function))


def summing(function: Function) -> Function:
    """A subroutine with leave to reorder sums, so that they vectorise."""
    options = _INTERNAL | {"fastmath": {"contract", "reassoc", "nsz"}}
    return cast(Function, numba.njit(**options)(function))


def keep_heap() -> None:
    """Have the allocator keep the kernels' work arrays, instead of faulting in new pages for each.

    glibc raises its thresholds for giving memory back to the size of the largest block freed so
    far, up to 32 MiB. Elsewhere this does nothing.
    """
    np.empty(24 * 2**20, np.uint8)
