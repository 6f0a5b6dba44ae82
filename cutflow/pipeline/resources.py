"""How many threads and how much memory a job may use. The environment is read, never changed."""

import contextlib
import math
import os
import re
from dataclasses import dataclass
from pathlib import Path

from cutflow.errors import InputError, real, whole

#: About what Python, numba and SciPy take before any data.
INTERPRETER_BYTES = 300 << 20
_UNITS = "KMGT"


def parse_size(size: object) -> int:
    """Bytes from a number, or from text like "500M" or "4 GB". Units are powers of 1024."""
    found = re.fullmatch(rf"\s*(\d+\.?\d*|\.\d+)\s*(?:([{_UNITS}])I?)?B?\s*", str(size).upper())
    if found is None or not 1 <= (value := float(found[1]) * 1024 ** ("B" + _UNITS).index(found[2] or "B")) < 1e18:
        raise InputError(f"memory must be a positive size such as 500M or 4G, not {size!r}")
    return int(value)


def format_size(size: float) -> str:
    power = min(max(int(math.log(max(size, 1), 1024)), 1), len(_UNITS))
    return f"{size / 1024**power:,.1f} {_UNITS[power - 1]}B"


def _number(name: str) -> int | None:
    text = os.environ.get(name, "").strip()
    return int(text) if text.isdecimal() and int(text) > 0 else None


def _cgroup(name: str) -> list[list[str]]:
    """The words of a control file, for this process's cgroup and each one above it."""
    found = []
    with contextlib.suppress(OSError):
        own = Path(Path("/proc/self/cgroup").read_text().rpartition("0::/")[2].strip())
        for group in (own, *own.parents):
            with contextlib.suppress(OSError):
                found.append((Path("/sys/fs/cgroup") / group / name).read_text().split())
    return [words for words in found if words and words[0].isdecimal()]


def allowed_cores() -> int:
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    slurm = _number("SLURM_CPUS_PER_TASK") or _number("SLURM_CPUS_ON_NODE")
    quotas = [math.ceil(int(quota) / int(period)) for quota, period in _cgroup("cpu.max")]
    return min(filter(None, (affinity, slurm, _number("NUMBA_NUM_THREADS"), *quotas)))


def allowed_memory() -> int:
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    a_cpu = (_number("SLURM_MEM_PER_CPU") or 0) * (_number("SLURM_CPUS_ON_NODE") or allowed_cores())
    slurm = (_number("SLURM_MEM_PER_NODE") or a_cpu) << 20
    return min(filter(None, (physical, slurm, *(int(words[0]) for words in _cgroup("memory.max")))))


@dataclass(frozen=True)
class Resources:
    """What the user asked for. What is left open is decided on the machine that does the work."""

    threads: int | None = None
    memory: int | None = None
    scheduler: str | None = None
    checkpoint_every: float = 60.0

    def __post_init__(self) -> None:
        if self.threads is not None:
            object.__setattr__(self, "threads", whole("threads", self.threads, 1, 4096))
        if real("checkpoint_every", self.checkpoint_every) < 0:
            raise InputError(f"checkpoint_every must not be negative, but is {self.checkpoint_every}")

    @property
    def thread_count(self) -> int:
        return self.threads or allowed_cores()

    @property
    def memory_limit(self) -> int:
        return self.memory or int(0.8 * allowed_memory())
