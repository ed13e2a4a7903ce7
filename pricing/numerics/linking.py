"""Work that numba would do, and that the kernels have no need of.

numba optimises each function and makes machine code of it, and does both again within every function
above it. A subroutine is only ever run as part of a kernel, so here both wait for that kernel.
This leans on numba's inner classes; the tests run it on the lowest and the newest versions.
"""

from typing import Any

from numba import _dynfunc, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys


class _Unemitted(JITCodeLibrary):  # type: ignore[misc]
    """Code that can be linked into a caller, but not run."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


def _handle(library: Any, description: Any, environment: Any) -> Any:
    """What numba knows a compiled function by. It points to no code."""
    module = description.lookup_module()
    return _dynfunc.make_function(module, description.qualname, "", 0, environment, (library,))


class LinkOnly(Compiler):  # type: ignore[misc]
    """numba's compiler, stopping short of optimising and of machine code."""

    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.library = _Unemitted(context.codegen(), function.__qualname__)
        self.state.targetctx = context.subtarget(get_executable=_handle)
        return super().compile_extra(function)


class _WithTwin(CPUDispatcher):  # type: ignore[misc]
    @property
    def _numba_type_(self) -> Any:
        return self.twin._numba_type_


def link_instead(kernel: Any, twin: Any) -> None:
    """Have compiled callers of a kernel take this subroutine, so that it gets no machine code for them."""
    kernel.__class__ = _WithTwin
    kernel.twin = twin


def ignore_literals(dispatcher: Any) -> None:
    """Compile the function once for all whole numbers, and not again for a caller's `0` or `True`."""
    template_for = dispatcher.get_call_template

    def plain(kind: Any) -> Any:
        is_literal = isinstance(kind, types.IntegerLiteral | types.BooleanLiteral)
        return kind.literal_type if is_literal else kind

    dispatcher.get_call_template = lambda kinds, named: template_for(
        tuple(map(plain, kinds)), named
    )


def prepare_to_load(context: Any) -> None:
    """Start numba's allocator. Cached code needs that, but not the compiler's tables, which load slowly."""
    rtsys.initialize(context)
