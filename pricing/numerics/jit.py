"""The decorators that compile kernels with numba.

numba drops a cached kernel when its own file changes, but not when a kernel or a library that it
calls does, so an upgrade could run stale code or crash. The cache name of each kernel here holds a
digest of its module, of the subroutines, constants and tuples that it imports by name, and of the
libraries' versions.
"""

import contextlib
import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
import rocket_fft
import scipy
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher

from pricing.numerics import compiling, linking

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_INTERNAL = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": linking.LinkOnly}
_PACKAGE = __name__.partition(".")[0] + "."
# Compiled code holds the symbols and layouts of these; numba takes BLAS and LAPACK from scipy.
_LIBRARIES = " ".join(each.__version__ for each in (llvmlite, numba, np, rocket_fft, scipy))


def _source(module_name: str) -> bytes:
    return Path(str(sys.modules[module_name].__file__)).read_bytes()


_OWN_SOURCE = _source(__name__) + _source(linking.__name__)


def _compiled_in(value: object, module_name: str) -> str:
    """What a kernel of this module would take from one of its global names."""
    home = str(getattr(value, "__module__", ""))
    if isinstance(value, Dispatcher) or type(value).__module__.startswith("numba"):
        return _digest(home) if home.startswith(_PACKAGE) and home != module_name else ""
    if isinstance(value, type):
        return repr(getattr(value, "_fields", ""))
    is_numbers = isinstance(value, tuple) and all(isinstance(each, int | float) for each in value)
    return repr(value) if is_numbers or isinstance(value, int | float) else ""


@functools.cache
def _digest(module_name: str) -> str:
    module = sys.modules[module_name]
    taken = (_compiled_in(value, module_name) for value in vars(module).values())
    text = _OWN_SOURCE + _source(module_name) + (_LIBRARIES + "".join(taken)).encode()
    return hashlib.sha256(text).hexdigest()[:10]


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's cache, where a damaged file or a full disk costs a compilation and not the price."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        keep_heap()
        linking.prepare_to_load(context)
        compiled = None
        try:
            compiled = self._load_overload(signature, context)
        except Exception:  # unpickling a damaged file may raise anything
            with contextlib.suppress(OSError):
                self.flush()
        if compiled is None:
            compiling.announce()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # saving reads the index too
            compiling.say_unsaved()


def _internal(function: Function, **options: Any) -> Any:
    compiled = numba.njit(**_INTERNAL | options)(function)
    linking.ignore_literals(compiled)
    return compiled


def kernel(function: Function) -> Function:
    """Compile and cache a function that Python calls. Arithmetic is IEEE, fused multiply-adds aside."""
    function.__qualname__ += "_" + _digest(function.__module__)
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    linking.link_instead(compiled, subroutine(function))
    try:
        compiled._cache = _Cache(function)  # what `cache=True` does, with numba's own class
    except (RuntimeError, OSError):  # no folder can be written
        compiling.say_unsaved()
    return cast(Function, compiled)


def subroutine(function: Function) -> Function:
    """Compile a function for kernels alone. It has no entry point, so Python must never call it."""
    return cast(Function, _internal(function))


def inlined(function: Function) -> Function:
    """A scalar subroutine that is always inlined, so that loops over it still vectorise."""
    return cast(Function, _internal(function, forceinline=True))


def pasted(function: Function) -> Function:
    """A subroutine that is compiled only as part of its caller.

    Its text is copied into each caller, which is slow to compile. Prefer `subroutine`.
    """
    return cast(Function, _internal(function, inline="always"))


def summing(function: Function) -> Function:
    """A subroutine with leave to reorder sums, so that they vectorise."""
    return cast(Function, _internal(function, fastmath={"contract", "reassoc", "nsz"}))


@functools.cache
def keep_heap() -> None:
    """Have the allocator keep the kernels' work arrays, instead of faulting in new pages for each.

    glibc raises its thresholds for giving memory back to the size of the largest block freed so
    far, up to 32 MiB. Elsewhere this does nothing.
    """
    np.empty(24 * 2**20, np.uint8)
