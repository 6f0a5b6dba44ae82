"""Compiling functions with numba.

The disk cache and the options that shorten compilation use numba's internals. With a numba that has changed them,
everything still runs on its public interface and gives the same numbers, but compiles anew in each process.
"""

import contextlib
import logging
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any, TypeVar, cast

import numba

log = logging.getLogger("cutflow")

Function = TypeVar("Function", bound=Callable[..., Any])


#: `short_cuts` replaces parts of numba's compiler, and runs only on the versions that it has been tested with.
_SHORT_CUTS_TESTED = ("0.68.",)


@cache
def _short_cuts() -> ModuleType | None:
    if numba.__version__.startswith(_SHORT_CUTS_TESTED):
        with contextlib.suppress(ImportError):
            from cutflow.compiled import short_cuts

            return short_cuts
    return None


def _if_known(**options: bool) -> dict[str, Any]:
    """Those of some undocumented options that this numba has."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


@cache
def _warn_of_no_cache() -> None:
    log.warning(
        "cutflow cannot keep compiled code with numba %s, so every run compiles for some seconds. The results are "
        "the same. To avoid the wait, update cutflow or install an older numba",
        numba.__version__,
    )


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, so plain threads run it in parallel."""
    # Wrappers that nothing calls would take as long to compile as the functions themselves.
    options = _if_known(no_cfunc_wrapper=True)
    if short_cuts := _short_cuts():
        options["pipeline_class"] = short_cuts.KernelCompiler
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if compiled is not function:  # With NUMBA_DISABLE_JIT it is the function itself.
        try:
            from cutflow.compiled import disk_cache

            disk_cache.attach(compiled)
        except (ImportError, AttributeError, TypeError):
            _warn_of_no_cache()
    return cast(Function, compiled)


def _without_python_entry(dispatcher: type) -> type:
    """The type of a compiled function that has no entry for Python, which therefore gets the plain function."""
    return type("Inner", (dispatcher,), {"__call__": lambda self, *arguments: self.py_func(*arguments)})


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. It may not allocate, which spares it reference counting."""
    options = _if_known(_nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
    if short_cuts := _short_cuts():
        options["pipeline_class"] = short_cuts.InnerCompiler
    compiled = numba.njit(error_model="numpy", **options)(function)
    if compiled is function:
        return function
    with contextlib.suppress(TypeError):
        compiled.__class__ = _without_python_entry(type(compiled))
        return cast(Function, compiled)
    return cast(Function, numba.njit(error_model="numpy")(function))
