"""Numba's compiler, without the work that it would repeat at each level of a call tree."""

import contextlib
import functools
import gc
import logging
import secrets
from collections.abc import Iterator
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from fastpihm.kernels.cache import writable_folder


class KernelCompiler(Compiler):  # type: ignore[misc]
    """Compiles an entry point to machine code."""

    def compile_extra(self, function: Any) -> Any:
        _explain_the_pause()
        with _collector_paused():
            return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        # Symbols are told apart by a count that each process starts afresh, and not by a named
        # tuple's class. Code cached by two processes could then answer to the same name.
        self.state.func_id.unique_id = secrets.randbits(63)
        return super().define_pipelines()


class HelperCompiler(KernelCompiler):
    """Compiles a helper as far as LLVM's IR, which is all that its callers use."""

    def define_pipelines(self) -> Any:
        codegen, name = self.state.targetctx.codegen(), self.state.func_id.func_qualname
        self.state.library = _UnoptimisedLibrary(codegen, name)
        return super().define_pipelines()


class _UnoptimisedLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Leaves optimisation and machine code to the kernel that links it in."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # Numba keeps this copy for callers
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # for which LLVM emits nothing
        super()._finalize_final_module()


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Compiling makes millions of objects that live on, and searching them for garbage is slow."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@functools.cache
def _explain_the_pause() -> None:
    outlook = (
        "later runs reuse them"
        if writable_folder()
        else "set NUMBA_CACHE_DIR to a writable folder to keep them"
    )
    logging.getLogger("fastpihm").warning(
        "fastpihm: compiling kernels for this machine; %s.", outlook
    )
