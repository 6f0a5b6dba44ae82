"""A disk cache for compiled kernels that is safe on shared file systems. It rests on numba's internals.

numba's own cache goes stale when a function in another module changes, mixes up entries when processes with
different processors or closures start at once, and fails where nothing is writable. Here each kernel has a
directory of its own, named after the processor and after every source file that the kernel can reach.
"""

import contextlib
import hashlib
import logging
import os
import re
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target

log = logging.getLogger("cutflow")

_IMPORT = re.compile(r"^ *from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _source(root: Path, module: str) -> tuple[bytes, list[str]]:
    """A module's text, and the names in its own package that it imports. A name that is no module has neither."""
    path = f"{root}/{module.replace('.', '/')}.py"
    if not os.path.isfile(path):
        return b"", []
    text, imported = Path(path).read_text(encoding="utf-8"), []
    for parent, names in _IMPORT.findall(text):
        if parent.partition(".")[0] == module.partition(".")[0]:
            imported += [parent, *(f"{parent}.{child}" for child in re.findall(r"\w+", names))]
    return text.encode(), imported


@cache
def _sources_digest(module: str, file: str) -> bytes:
    """A hash of a module and of all that it imports, directly or not, from its own package."""
    root = Path(file).parents[module.count(".")]
    digest, seen, pending = hashlib.sha256(), set(), [module]
    while pending:
        if (name := pending.pop()) not in seen:
            seen.add(name)
            text, imported = _source(root, name)
            digest.update(text)
            pending += imported
    return digest.digest()


@cache
def _cache_root() -> Path | None:
    """The first writable place for compiled code; without one, kernels compile anew in each process."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for place in (os.environ.get("NUMBA_CACHE_DIR"), home):
        if place and not place.startswith("~"):
            with contextlib.suppress(OSError):
                root = Path(place) / "cutflow"
                root.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=root).close()
                return root
    return None


class _KernelCache(FunctionCache):
    """A cache whose failure, from a damaged entry or a full disk, costs a compilation and nothing else."""

    def _load(self, *arguments: Any) -> Any:
        try:
            # numba would first import all that its compiler needs, which takes longer than a small flow.
            # Compiled code needs only the runtime.
            from numba.core.runtime import rtsys

            rtsys.initialize(cpu_target.target_context)
            return self._load_overload(*arguments)
        except (ImportError, AttributeError, TypeError):  # This numba has no such short cut.
            return super().load_overload(*arguments)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            if (found := self._load(*arguments)) is not None:
                return found
        except Exception:
            with contextlib.suppress(Exception):
                self.flush()
        log.debug("compiling, which is done once", extra={"activity": True})
        return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(*arguments)
        log.debug("compiled", extra={"activity": False})


def attach(compiled: Any) -> None:
    """Let a function from `numba.njit` keep its code on disk, if there is a writable place."""
    if (root := _cache_root()) is None:
        return
    if not hasattr(compiled, "_cache"):
        raise AttributeError("a compiled function has no attribute _cache")
    function = compiled.py_func
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    identity = repr((numba.__version__, cpu_target.target_context.codegen().magic_tuple(), closure))
    sources = _sources_digest(function.__module__, function.__code__.co_filename)
    saved = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(root / hashlib.sha256(sources + identity.encode()).hexdigest()[:24])
    try:
        with contextlib.suppress(OSError, RuntimeError):  # The directory cannot be made.
            compiled._cache = _KernelCache(function)
    finally:
        numba.config.CACHE_DIR = saved
