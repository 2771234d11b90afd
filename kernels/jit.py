"""The one place where compiler options and the disk cache are set."""

import functools
import hashlib
import logging
import os
import re
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Samples: TypeAlias = tuple[Floats, Floats, Integers]
"""Frequency tables end to end: loads, hosts, and where each table starts, then the end."""
Record: TypeAlias = Any
"""One element of a structured array: named fields, passed to a kernel as one pointer."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_FOLDER = Path(__file__).resolve().parent
_KERNEL_IMPORT = re.compile(rb"^from fastpihm\.kernels\.([\w.]+) import", re.MULTILINE)

# Without Numba's runtime a kernel cannot allocate, and pays for no reference counts.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
# Never "nnan" or "ninf": infinities and NaN carry meaning here.
_IN_ORDER = {"contract"}
_ANY_ORDER = {"contract", "reassoc", "nsz"}


def new_record(dtype: np.dtype[np.void]) -> Record:
    """A record of zeros. Python reads its fields as ``record["name"]``."""
    return np.zeros(1, dtype)[0]


def kernel(function: _Function) -> _Function:
    """Compile an entry point: callable from Python, and cached on disk."""
    return _cached(function, _OPTIONS)


def allocating(function: _Function) -> _Function:
    """A ``kernel`` that makes its own scratch space: handy, and kept out of hot loops.

    A record only points into its array, which Numba frees after the array's last use. So read
    results through the array, as ``array["field"][0]``.
    """
    return _cached(function, _OPTIONS | {"_nrt": True})


def _cached(function: _Function, options: Mapping[str, object]) -> _Function:
    compiled = _compile(function, fastmath=_IN_ORDER, **options)
    if (root := _cache_root()) is not None and not numba.config.DISABLE_JIT:
        # Numba reads this setting once, as caching is enabled.
        users_setting = numba.config.CACHE_DIR
        module = function.__module__.removeprefix("fastpihm.kernels.")
        numba.config.CACHE_DIR = str(root / _source_digest(module))
        try:
            compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = users_setting
    return cast(_Function, compiled)


def helper(function: _Function) -> _Function:
    """Compile a function for other kernels only. Called from Python, it runs uncompiled."""
    return _for_kernels(function, fastmath=_IN_ORDER)


def summing(function: _Function) -> _Function:
    """A ``helper`` whose sums may be reordered, which lets its loops use packed instructions."""
    return _for_kernels(function, fastmath=_ANY_ORDER)


def inlined(function: _Function) -> _Function:
    """A scalar ``helper`` that is always inlined, so that a loop around it can be vectorised."""
    return _for_kernels(function, fastmath=_IN_ORDER, forceinline=True)


def spliced(function: _Function) -> _Function:
    """A ``helper`` that is pasted into its caller.

    Numba compiles all that a function calls once more for that function, so each level of a deep
    call tree would add a second to the first run.
    """
    return _for_kernels(function, fastmath=_IN_ORDER, inline="always")


def _for_kernels(function: _Function, **options: object) -> _Function:
    # Helpers are cached inside their callers, and skip the slow-to-compile Python wrapper.
    compiled = _compile(function, no_cpython_wrapper=True, **_OPTIONS, **options)
    return cast(_Function, _Helper(function, compiled))


def _compile(function: Callable[..., Any], **options: object) -> Any:
    compiled = numba.njit(**options)(function)
    if not numba.config.DISABLE_JIT:
        # Numba would compile a callee afresh for every constant that it is called with.
        resolve = compiled.get_call_template
        compiled.get_call_template = lambda arguments, keywords: resolve(
            tuple(map(numba.types.unliteral, arguments)), keywords
        )
    return compiled


class _Helper:
    """Shows Numba the compiled function, and Python the plain one, which cannot crash it."""

    def __init__(self, function: Callable[..., Any], compiled: Any) -> None:
        self.py_func, self.compiled = function, compiled
        self.targetoptions = getattr(compiled, "targetoptions", {})  # Numba's inliner reads these

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self.compiled)


@functools.cache
def _source_digest(module: str) -> str:
    """A digest of a kernel module and all it imports: Numba alone misses an edited callee."""
    source = (_FOLDER / f"{module.replace('.', '/')}.py").read_bytes()
    imported = "".join(_source_digest(name.decode()) for name in _KERNEL_IMPORT.findall(source))
    return hashlib.sha256(source + imported.encode()).hexdigest()[:12]


@functools.cache
def _cache_root() -> Path | None:
    """The first folder that can hold compiled code, or None to compile in every process."""
    user_cache = (
        os.environ.get("XDG_CACHE_HOME")
        or os.environ.get("LOCALAPPDATA")
        or os.path.expanduser("~/.cache")  # noqa: PTH111 (Path raises where there is no home)
    )
    candidates = [_FOLDER / "__pycache__", Path(user_cache) / "fastpihm"]
    if numba.config.CACHE_DIR:
        candidates.insert(0, Path(numba.config.CACHE_DIR).resolve() / "fastpihm")
    for folder in filter(Path.is_absolute, candidates):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause, once, when a kernel is not in the cache."""

    announced = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("fastpihm.kernels") and not self.announced:
            self.announced = True
            outlook = (
                "later runs reuse them"
                if _cache_root()
                else "set NUMBA_CACHE_DIR to a writable folder to keep them"
            )
            logging.getLogger("fastpihm").warning(
                "fastpihm: compiling kernels for this machine; %s.", outlook
            )

    def on_end(self, ended: Any) -> None:
        """Numba requires this method of a listener."""


event.register("numba:compile", _CompileNotice())
