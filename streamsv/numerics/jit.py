"""The one place that decides how kernels are compiled.

A loop vectorises only if it stays in float32, so kernels wrap each literal in
`f32`: a bare one would promote the whole expression to float64.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])

f32 = np.float32

# The compiler may assume that no NaN or infinity occurs, so callers validate first.
# Approximate reciprocals stay off: they differ between CPU vendors.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"nnan", "ninf", "nsz", "contract", "reassoc"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


@cache
def _digest_of(*layers: str) -> str:
    package = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for layer in layers:
        for source in sorted((package / layer).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


_SOURCE_DIGEST = _digest_of("numerics", "models", "filters")


class _SelfContainedLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Machine code that calls its own copies of other kernels.

    numba optimises such copies again, which may reorder their sums, and then lets the
    first one that was loaded stand for all. Results would differ in the last bit between
    a run that compiled and one that found the cache, and resampling magnifies that.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and _SOURCE_DIGEST in function.name:
                function.linkage = "internal"
        super()._optimize_final_module()


class _Compiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _SelfContainedLibrary(codegen, function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def kernel(function: Function) -> Function:
    """Compile a function that releases the GIL, and cache it on disk."""
    return _cached(function, releases_gil=True)


def brief_kernel(function: Function) -> Function:
    """One that keeps the GIL, since winning it back from another thread would take longer."""
    return _cached(function, releases_gil=False)


def _cached(function: Function, releases_gil: bool) -> Function:
    # numba notices edits to a kernel's own file only, and would go on running old
    # copies of what it calls. Its cache files are named after the function.
    function.__qualname__ += f"_{_SOURCE_DIGEST}"
    if function.__module__.startswith("streamsv.offline"):
        function.__qualname__ += _digest_of("offline")
    options = {"nogil": releases_gil, "pipeline_class": _Compiler, **_OPTIONS}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache directory
        compiled = numba.njit(**options)(function)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a scalar helper into its callers: a call would keep their loops scalar."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))
