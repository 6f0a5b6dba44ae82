"""Where work runs: on threads of this process, or on the workers of a Dask scheduler."""

import contextlib
import logging
import os
import queue
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from cutflow.errors import CutflowError, InputError, optional
from cutflow.pipeline.job import Job
from cutflow.pipeline.resources import Resources, affinity, tasks_on_node

log = logging.getLogger("cutflow")

Item = TypeVar("Item")
_CONNECT_SECONDS, _PATIENCE_SECONDS = 15, 2.0
#: Dask pauses a worker, and then kills it, as it nears its memory limit.
_SHARE_OF_DASK_LIMIT = 0.6
#: Where workers note their allocation on the scheduler.
_METADATA = "cutflow-allocations"
_BARS: weakref.WeakSet[tqdm] = weakref.WeakSet()


def progress(description: str, total: float) -> tqdm:
    """A bar with the time remaining, shown only on a terminal and only once the work has proved long."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"
    bar = tqdm(
        desc=description, total=total, disable=None, delay=1.5, leave=False, bar_format=layout, smoothing=0, miniters=0
    )
    if not bar.disable:
        _BARS.add(bar)
    return bar


def refresh_bars(before: Callable[[], None]) -> bool:
    """Let the open bars show the time that has gone, with a call of `before` first. False if there is none."""
    bars = [bar for bar in list(_BARS) if not bar.disable]
    for bar in bars:
        before()
        bar.update(0)
    return bool(bars)


@contextlib.contextmanager
def threads(count: int) -> Iterator[Callable[..., Iterable[Any]]]:
    """A `map` on this many threads. BLAS is held to one thread meanwhile, or the two would crowd each other.

    Only a library that is loaded can be held: import `scipy.linalg` beforehand if the work uses it.
    """
    pool = ThreadPoolExecutor(count)

    def parallel_map(function: Callable[[Item], Any], items: Iterable[Item]) -> Iterable[Any]:
        items = list(items)
        return pool.map(function, items) if min(count, len(items)) > 1 else map(function, items)

    try:
        with threadpool_limits(1, user_api="blas"):
            yield parallel_map
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _allocation() -> list[str]:
    """Names for the memory and for the cores that this process may use. Workers with the same name share them."""
    task = [os.environ.get(name, "") for name in ("SLURM_JOB_ID", "SLURM_STEP_ID")]
    if tasks_on_node() > 1:  # Each of those has taken its share already.
        task += [os.environ.get(name, "") for name in ("SLURM_PROCID", "OMPI_COMM_WORLD_RANK", "PMI_RANK")]
    return [repr(task), repr((task, affinity()))]


def worker_share(
    asked: Resources, own: str, slots: Mapping[str, int], allocations: Mapping[str, Sequence[str]], limit: int | None
) -> Resources:
    """The resources of one task on the worker at the address `own`, whose memory limit in Dask is `limit`.

    `slots` are the tasks that each worker runs at once. One on the same host whose allocation is not yet known is
    taken to share this one's.
    """
    host = own.rpartition(":")[0]
    neighbours = [address for address in slots if address.rpartition(":")[0] == host]

    def tasks_sharing(resource: int) -> int:
        ours = allocations[own]
        return sum(slots[other] for other in neighbours if allocations.get(other, ours)[resource] == ours[resource])

    on_memory, on_cores = tasks_sharing(0), tasks_sharing(1)
    if asked.memory:
        memory = asked.memory // slots[own]
    else:
        memory = asked.memory_limit // on_memory
        if limit:
            memory = min(memory, int(_SHARE_OF_DASK_LIMIT * limit) // slots[own])
    threads = asked.threads or max(1, asked.thread_count // on_cores)
    return replace(asked, threads=threads, memory=memory, scheduler=None)


def _on_worker(task: Callable[[Job, Item], None], job: Job, item: Item) -> None:
    """Run a task with this worker's share of its machine."""
    if not job.cache.root.is_dir():
        raise CutflowError(f"a worker cannot see the data directory {job.cache.root}; it must be on a shared disk")
    distributed = optional("distributed", "cluster")
    worker, client = distributed.get_worker(), distributed.get_client()
    client.set_metadata([_METADATA, worker.address], _allocation())
    slots = client.nthreads() | {worker.address: worker.state.nthreads}
    allocations, limit = client.get_metadata([_METADATA]), worker.memory_manager.memory_limit
    task(replace(job, resources=worker_share(job.resources, worker.address, slots, allocations, limit)), item)


def check_address(address: str) -> None:
    """Refuse what cannot be a scheduler's address. No connection is made."""
    addressing = optional("distributed.comm.addressing", "cluster")
    try:
        _, port = addressing.get_address_host_port(address)
        if not 0 < port < 1 << 16:
            raise ValueError(port)
    except (ValueError, TypeError, ImportError):
        raise InputError(f"{address!r} is no address of a Dask scheduler; write it like tcp://node1:8786") from None


def _as_completed(client: Any, futures: list[Any]) -> Iterator[Any]:
    """The futures as they end, with a word whenever the scheduler is found to have no worker."""
    ended: queue.SimpleQueue = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(ended.put)
    left, idle = len(futures), False
    while left:
        try:
            yield ended.get(timeout=_PATIENCE_SECONDS)
            left -= 1
        except queue.Empty:
            if client.status == "closed":
                raise ConnectionError("the scheduler is gone") from None
            was_idle, idle = idle, client.status == "running" and not client.nthreads()
            if idle and not was_idle:
                address = client.scheduler.address
                log.warning("the scheduler has no worker; waiting for one. Start it with `dask worker %s`", address)


def on_cluster(job: Job, description: str, task: Callable[[Job, Item], None], items: Sequence[Item]) -> None:
    """Run `task(job, item)` for every item on the job's scheduler, which repeats the tasks of a lost worker."""
    distributed, address = optional("distributed", "cluster"), job.resources.scheduler
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise CutflowError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client, progress(description, len(items)) as bar:
        futures = [client.submit(_on_worker, task, job, item, pure=False) for item in items]
        try:
            for future in _as_completed(client, futures):
                future.result()
                bar.update()
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            reason = str(error).splitlines()[0] if str(error) else type(error).__name__
            raise CutflowError(f"the Dask cluster failed ({reason}); finished work is kept") from error
