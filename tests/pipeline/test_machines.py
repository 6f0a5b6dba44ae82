"""What a job may take of a machine that it shares: cgroups, ulimit, Slurm's tasks and Dask's workers."""

import os
import resource
from pathlib import Path

import pytest

from cutflow.pipeline import resources
from cutflow.pipeline.resources import Resources, allowed_cores, allowed_memory
from cutflow.pipeline.workers import worker_share

GB = 1 << 30


@pytest.fixture(autouse=True)
def machine(monkeypatch):
    """64 cores and 256 GB, with /proc/self and /sys/fs/cgroup as folders of the test's own."""
    for name in [name for name in os.environ if name.startswith(("SLURM_", "OMPI_", "MPI_", "NUMBA_NUM"))]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(resources, "_PROC", Path("proc"))
    monkeypatch.setattr(resources, "_CGROUPS", Path("cgroup"))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": 64 << 20, "SC_PAGE_SIZE": 4096}.__getitem__)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (resource.RLIM_INFINITY,) * 2)


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{text}\n")


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/cgroup": "5:memory:/slurm/job_1/step_0\n4:cpuset:/other\n3:cpu,cpuacct:/slurm/job_1\n0::/",
            "cgroup/memory/memory.limit_in_bytes": 9223372036854771712,
            "cgroup/memory/slurm/job_1/memory.limit_in_bytes": 3 * GB,
            "cgroup/cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cgroup/cpu,cpuacct/cpu.cfs_period_us": 100000,
            "cgroup/cpu,cpuacct/slurm/job_1/cpu.cfs_quota_us": 125000,
            "cgroup/cpu,cpuacct/slurm/job_1/cpu.cfs_period_us": 50000,
        },
        {
            "proc/cgroup": "0::/user/job",
            "cgroup/user/job/memory.max": "max",
            "cgroup/user/memory.max": 3 * GB,
            "cgroup/user/job/cpu.max": "250000 100000",
            "cgroup/user/cpu.max": "max 100000",
        },
    ],
    ids=["v1", "v2"],
)
def test_cgroups(files):
    assert (allowed_cores(), allowed_memory()) == (64, 256 * GB)
    write(files)
    assert (allowed_cores(), allowed_memory()) == (3, 3 * GB)


def test_ulimit_leaves_out_what_is_mapped_but_unused(monkeypatch):
    limits = {resource.RLIMIT_AS: (4 * GB, 8 * GB)}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: limits.get(kind, (resource.RLIM_INFINITY,) * 2))
    assert allowed_memory() == 4 * GB
    pages = GB // resource.getpagesize()
    write({"proc/statm": f"{2 * pages} {pages} 0 0 0 0 0"})
    assert allowed_memory() == 3 * GB


@pytest.mark.parametrize(
    ("variables", "cores", "gigabytes"),
    [
        ({"SLURM_TASKS_PER_NODE": "4"}, 16, 32),  # The batch script itself has the whole allocation.
        ({"SLURM_STEP_TASKS_PER_NODE": "4"}, 4, 8),
        ({"SLURM_STEP_TASKS_PER_NODE": "4(x2),2", "SLURM_NODEID": "1"}, 4, 8),
        ({"SLURM_STEP_TASKS_PER_NODE": "4(x2),2", "SLURM_NODEID": "2"}, 8, 16),
        ({"SLURM_STEP_TASKS_PER_NODE": "4", "SLURM_CPUS_PER_TASK": "3"}, 3, 8),
        ({"SLURM_STEP_TASKS_PER_NODE": "32"}, 1, 1),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "8"}, 2, 4),
    ],
)
def test_tasks_on_one_node_share_it(monkeypatch, variables, cores, gigabytes):
    for name, value in ({"SLURM_CPUS_ON_NODE": "16", "SLURM_MEM_PER_NODE": "32768"} | variables).items():
        monkeypatch.setenv(name, value)
    assert (allowed_cores(), allowed_memory()) == (cores, gigabytes * GB)


@pytest.mark.parametrize(
    ("variables", "task_input", "cores", "gigabytes"),
    [
        ({}, "/dev/pts/3", 16, 16),  # srun -n 16 --mem=16G --pty bash
        ({}, None, 16, 16),
        ({"SLURM_STEP_TASKS_PER_NODE": "4", "SLURM_CPUS_PER_TASK": "4"}, "/dev/pts/3", 16, 16),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "4"}, "/dev/pts/3", 4, 4),  # mpirun in that shell
        ({}, "pipe:[7]", 1, 1),  # The first task of a second srun in that shell,
        ({"SLURM_PROCID": "5"}, None, 1, 1),  # and another.
        ({"SLURM_TASK_PID": "own"}, "/dev/pts/3", 1, 1),  # srun -n 16 --pty cutflow …
    ],
)
def test_an_interactive_shell_has_its_whole_allocation(monkeypatch, variables, task_input, cores, gigabytes):
    step = {"SLURM_CPUS_ON_NODE": "16", "SLURM_MEM_PER_NODE": "16384", "SLURM_STEP_TASKS_PER_NODE": "16"}
    shell = {"SLURM_PTY_PORT": "45418", "SLURM_PROCID": "0", "SLURM_TASK_PID": "1"}
    for name, value in (step | shell | variables).items():
        monkeypatch.setenv(name, value.replace("own", str(os.getpid())))
    if task_input:
        Path("1/fd").mkdir(parents=True)
        Path("1/fd/0").symlink_to(task_input)
    assert (allowed_cores(), allowed_memory()) == (cores, gigabytes * GB)


def test_a_system_without_sysconf(monkeypatch):
    monkeypatch.setattr(os, "sysconf", lambda _: -1)
    assert allowed_memory() == 8 * GB
    monkeypatch.delattr(os, "sysconf")
    assert allowed_memory() == 8 * GB


def test_workers_on_one_node_share_it():
    own = "tcp://a:1"
    slots = {own: 1, "tcp://a:2": 1, "tcp://a:3": 2, "tcp://b:1": 4}

    def share(allocations, asked=None, limit=None):
        found = worker_share(asked or Resources(), own, slots, {own: ["job", "cores"]} | allocations, limit)
        return found.threads, round(found.memory / GB, 1)

    assert share({}) == (16, 51.2)
    assert share({"tcp://a:3": ["another job", "its cores"]}) == (32, 102.4)
    assert share({"tcp://a:3": ["job", "other cores"]}) == (32, 51.2)
    assert share({}, limit=10 * GB) == (16, 6)
    assert share({}, Resources(threads=5, memory=GB)) == (5, 1)
