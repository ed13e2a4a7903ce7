"""The decorators that compile kernels with numba.

numba drops a cached kernel when its own file changes, but not when a kernel or a library that it
calls does, so an upgrade could run stale code or crash. The cache name of each kernel here holds a
digest of its module, of the subroutines, constants and tuples that it imports by name, and of the
libraries' versions.
"""

import contextlib
import functools
import hashlib
import inspect
import logging
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
import rocket_fft
import scipy
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_INTERNAL = _OPTIONS | {"no_cpython_wrapper": True}
_PACKAGE = __name__.partition(".")[0] + "."
# Compiled code holds the symbols and layouts of these; numba takes BLAS and LAPACK from scipy.
_LIBRARIES = " ".join(each.__version__ for each in (llvmlite, numba, np, rocket_fft, scipy))
_OWN_SOURCE = inspect.getsource(sys.modules[__name__])


def _compiled_in(value: object, module_name: str) -> str:
    """What a kernel of this module would take from one of its global names."""
    home = str(getattr(value, "__module__", ""))
    if type(value).__module__.startswith("numba"):
        return _digest(home) if home.startswith(_PACKAGE) and home != module_name else ""
    if isinstance(value, type):
        return repr(getattr(value, "_fields", ""))
    is_numbers = isinstance(value, tuple) and all(isinstance(each, int | float) for each in value)
    return repr(value) if is_numbers or isinstance(value, int | float) else ""


@functools.cache
def _digest(module_name: str) -> str:
    module = sys.modules[module_name]
    taken = (_compiled_in(value, module_name) for value in vars(module).values())
    text = _LIBRARIES + _OWN_SOURCE + inspect.getsource(module) + "".join(taken)
    return hashlib.sha256(text.encode()).hexdigest()[:10]


@functools.cache
def _say_uncached() -> None:
    logging.getLogger("pricing").warning(
        "Compiled kernels cannot be saved, so each start compiles them again. "
        "Set NUMBA_CACHE_DIR to a folder that can be written."
    )


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's cache, where a damaged file or a full disk costs a compilation and not the price."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file may raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # saving reads the index too
            _say_uncached()


def kernel(function: Function) -> Function:
    """Compile and cache a function that Python calls. Arithmetic is IEEE, fused multiply-adds aside."""
    function.__qualname__ += "_" + _digest(function.__module__)
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    try:
        compiled._cache = _Cache(function)  # what `cache=True` does, with numba's own class
    except (RuntimeError, OSError):  # no folder can be written
        _say_uncached()
    return cast(Function, compiled)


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
