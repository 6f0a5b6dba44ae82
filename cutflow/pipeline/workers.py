"""Where work runs: on threads of this process, or on the workers of a Dask scheduler."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from cutflow.errors import CutflowError, InputError, optional
from cutflow.pipeline.job import Job

Item = TypeVar("Item")
_CONNECT_SECONDS = 15


def progress(description: str, total: float) -> tqdm:
    """A bar with the time remaining, shown only on a terminal and only once the work has proved long."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"
    return tqdm(desc=description, total=total, disable=None, delay=1.5, leave=False, bar_format=layout, smoothing=0.05)


@contextlib.contextmanager
def threads(count: int) -> Iterator[Callable[..., Iterable[Any]]]:
    """A `map` on this many threads. BLAS is held to one thread meanwhile, or the two would crowd each other.

    Only a library that is loaded can be held: import `scipy.linalg` beforehand if the work uses it.
    """
    pool = ThreadPoolExecutor(count)

    def each(function: Callable[[Item], Any], items: Iterable[Item]) -> Iterable[Any]:
        items = list(items)
        return pool.map(function, items) if min(count, len(items)) > 1 else map(function, items)

    try:
        with threadpool_limits(1, user_api="blas"):
            yield each
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _on_worker(task: Callable[[Job, Item], None], job: Job, item: Item) -> None:
    """Run a task with this worker's share of its machine."""
    if not job.cache.root.is_dir():
        raise CutflowError(f"a worker cannot see the data directory {job.cache.root}; it must be on a shared disk")
    worker, asked = optional("distributed", "cluster").get_worker(), job.resources
    slots = worker.state.nthreads
    memory = asked.memory or min(asked.memory_limit, int(0.6 * (worker.memory_manager.memory_limit or 1 << 62)))
    share = replace(asked, threads=asked.threads or max(1, asked.thread_count // slots), memory=memory // slots)
    task(replace(job, resources=replace(share, scheduler=None)), item)


def check_address(address: str) -> None:
    """Refuse what cannot be a scheduler's address. No connection is made."""
    addressing = optional("distributed.comm.addressing", "cluster")
    try:
        _, port = addressing.get_address_host_port(address)
        if not 0 < port < 1 << 16:
            raise ValueError(port)
    except (ValueError, TypeError, ImportError):
        raise InputError(f"{address!r} is no address of a Dask scheduler; write it like tcp://node1:8786") from None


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
            for future in distributed.as_completed(futures, loop=client.loop):
                future.result()
                bar.update()
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            reason = str(error).splitlines()[0] if str(error) else type(error).__name__
            raise CutflowError(f"the Dask cluster failed ({reason}); finished work is kept") from error
