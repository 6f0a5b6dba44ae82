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
#: The memory of a machine that does not tell.
_ASSUMED_MEMORY = 8 << 30
_UNITS = "KMGT"
_PROC, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")


def parse_size(size: object) -> int:
    """Bytes from a number, or from text like "500M" or "4 GB". Units are powers of 1024."""
    found = re.fullmatch(rf"\s*(\d+\.?\d*|\.\d+)\s*(?:([{_UNITS}])I?)?B?\s*", str(size).upper())
    value = 0.0
    if found:
        number, unit = found.groups()
        value = float(number) * 1024 ** (_UNITS.index(unit) + 1 if unit else 0)
    if not 1 <= value < 1e18:
        raise InputError(f"memory must be a positive size such as 500M or 4G, not {size!r}")
    return int(value)


def format_size(size: float) -> str:
    power = min(max(int(math.log(max(size, 1), 1024)), 1), len(_UNITS))
    return f"{size / 1024**power:,.1f} {_UNITS[power - 1]}B"


def _number(name: str) -> int | None:
    text = os.environ.get(name, "").strip()
    return int(text) if text.isdecimal() and int(text) > 0 else None


def _cgroup(name: str) -> list[list[str]]:
    """The words of a control file, for this process's cgroup and each one above it, in versions 1 and 2."""
    found = []
    with contextlib.suppress(OSError, ValueError):
        for line in (_PROC / "cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and name.partition(".")[0] not in controllers.split(","):
                continue
            own = Path(path.lstrip("/"))
            for group in (own, *own.parents):
                with contextlib.suppress(OSError):
                    found.append((_CGROUPS / controllers / group / name).read_text().split())
    return [words for words in found if words]


def _cgroup_cores() -> list[int]:
    """The cores that the quotas amount to. "max" and −1 stand for no quota."""
    quotas = _cgroup("cpu.max")
    # Version 1 has the quota and its period in two files.
    for quota_file, period_file in zip(_cgroup("cpu.cfs_quota_us"), _cgroup("cpu.cfs_period_us"), strict=False):
        quotas.append(quota_file + period_file)
    return [math.ceil(int(quota) / int(period)) for quota, period in quotas if quota.isdecimal()]


def _cgroup_memory() -> list[int]:
    limits = _cgroup("memory.max") + _cgroup("memory.limit_in_bytes")
    return [int(words[0]) for words in limits if words[0].isdecimal()]


def _physical_memory() -> int:
    try:
        pages = os.sysconf("SC_PHYS_PAGES")
        return pages * os.sysconf("SC_PAGE_SIZE") if pages > 0 else _ASSUMED_MEMORY
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_MEMORY


def _address_space() -> int | None:
    """What `ulimit -v` and `ulimit -d` leave for data. Libraries and threads map far more than they use."""
    try:
        import resource
    except ImportError:
        return None
    mapped = data = resident = 0
    with contextlib.suppress(OSError, ValueError):
        mapped, resident, _, _, _, data, _ = map(int, (_PROC / "statm").read_text().split())
    room = []
    for kind, pages in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, data)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            # In coarse steps, so that a worker's share is the same from one task to the next.
            unused, step = max(0, pages - resident) * resource.getpagesize(), max(1, limit // 16)
            room.append(max(step, limit - math.ceil(unused / step) * step))
    return min(room, default=None)


def _slurm_tasks() -> int:
    """How many tasks srun has started on this node. A batch script itself is one, whatever --ntasks says."""
    # For four nodes Slurm writes, say, "2(x3),1".
    runs = re.findall(r"(\d+)(?:\(x(\d{1,6})\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(tasks) for tasks, nodes in runs for _ in range(int(nodes or 1))]
    node = _number("SLURM_NODEID") or 0
    return max(1, counts[node] if node < len(counts) else max(counts, default=1))


def _in_interactive_shell() -> bool:
    """Whether this runs in the shell of `srun --pty bash`.

    Only task 0 gets the terminal. The shells of the other tasks have no input and end at once, so it is alone.
    """
    task = _number("SLURM_TASK_PID")
    if "SLURM_PTY_PORT" not in os.environ or _number("SLURM_PROCID") or task == os.getpid():
        return False
    # The tasks of a second srun, started from that shell, inherit its variables but not its terminal.
    with contextlib.suppress(OSError):
        return os.readlink(_PROC.parent / str(task) / "fd/0").startswith("/dev/pts/")
    return True


def tasks_on_node() -> int:
    """How many tasks of srun or mpirun share this node."""
    of_mpirun = _number("OMPI_COMM_WORLD_LOCAL_SIZE") or _number("MPI_LOCALNRANKS")
    return of_mpirun or (1 if _in_interactive_shell() else _slurm_tasks())


def affinity() -> list[int]:
    """The processors that this process may run on."""
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else list(range(os.cpu_count() or 1))


def allowed_cores() -> int:
    """This task's share of the cores."""
    tasks = tasks_on_node()
    slurm = _number("SLURM_CPUS_ON_NODE")
    if per_task := _number("SLURM_CPUS_PER_TASK"):
        slurm = per_task * max(tasks, _slurm_tasks())
    machine = os.cpu_count() if tasks > 1 else None
    shares = [max(1, cores // tasks) for cores in (slurm, machine, *_cgroup_cores()) if cores]
    return min(len(affinity()), _number("NUMBA_NUM_THREADS") or len(affinity()), *shares)


def allowed_memory() -> int:
    """This task's share of the memory, in bytes."""
    tasks = tasks_on_node()
    megabytes = _number("SLURM_MEM_PER_NODE") or 0
    if not megabytes and (per_cpu := _number("SLURM_MEM_PER_CPU")):
        megabytes = per_cpu * (_number("SLURM_CPUS_ON_NODE") or allowed_cores() * tasks)
    of_node = min(filter(None, (_physical_memory(), megabytes << 20, *_cgroup_memory())))
    return min(filter(None, (of_node // tasks, _address_space())))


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
