"""An ordered parallel map on Dask distributed: on this machine, or on a cluster."""

import asyncio
import importlib.util
import logging
import multiprocessing
import os
import re
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import partial
from multiprocessing import resource_tracker
from types import ModuleType
from typing import Any

from sigi_common.errors import InputError, SigiError, quoted
from sigi_common.interrupts import interrupts_held

ParallelMap = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
"""Like ``map``. The function must be picklable and pure: it runs again if its worker dies."""

CONNECT_SECONDS = 10
WORKER_SECONDS = 120  # how long a cluster may have no worker at all
AHEAD = 3  # tasks in flight per worker thread; this bounds the memory of waiting results
_ADDRESS = re.compile(r"(?:(?:tcp|tls)://)?(?:[\w.-]+|\[[0-9a-fA-F:]+\]):(\d{1,5})")


def usable_cores() -> int:
    """Return the number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def parallel_map(scheduler: str | None = None, workers: int | None = None) -> Iterator[ParallelMap]:
    """Yield a map that runs on ``scheduler``, or else on local workers, by default one a core.

    A single local worker is this process itself. So it is where Dask is not installed, and in a
    daemon process, which may not have children.
    """
    workers = workers or usable_cores()
    alone = workers == 1 or multiprocessing.current_process().daemon
    if scheduler is None and (alone or not importlib.util.find_spec("distributed")):
        yield map
        return
    with ExitStack() as stack:
        client = _local(stack, workers) if scheduler is None else _remote(stack, scheduler)
        yield partial(_ordered_map, client, scheduler or "the local cluster")


def _local(stack: ExitStack, workers: int) -> Any:
    """Start workers that listen on loopback only, and that end with ``stack``."""
    import dask
    from distributed import Client, LocalCluster

    settings = {
        "distributed.scheduler.http.routes": [],
        "distributed.worker.http.routes": [],
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "500ms",
        "distributed.admin.tick.limit": "1h",
        "distributed.scheduler.worker-ttl": None,  # a solver may hold the GIL for long
        "distributed.comm.timeouts.connect": "120s",
        # Dask's own small value makes every large temporary array a fresh mapping.
        "distributed.nanny.pre-spawn-environ": {
            **dask.config.get("distributed.nanny.pre-spawn-environ"),
            "MALLOC_TRIM_THRESHOLD_": 1 << 28,
            "MALLOC_MMAP_THRESHOLD_": 1 << 25,
        },
    }
    stack.enter_context(dask.config.set(settings))
    _quieten(stack)
    folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
    stack.callback(_kill_workers, set(multiprocessing.active_children()))
    resource_tracker.ensure_running()  # starting it later would unblock Ctrl-C
    # Dask cannot close a cluster that is half started, and only the workers' owner may end them.
    with interrupts_held(), _script_hidden():
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",  # Dask always opens this port; here it serves nothing
            scheduler_kwargs={"dashboard": False},
            memory_limit=None,
            local_directory=folder,
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(cluster)
        stack.callback(_stop_workers, cluster)
        return stack.enter_context(Client(cluster, set_as_default=False))


@contextmanager
def _script_hidden() -> Iterator[None]:
    """Keep new workers from running the user's script again; no task is defined there."""
    script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


def _quieten(stack: ExitStack) -> None:
    """Hide the tracebacks that Dask logs for faults which it mends, or which we report."""
    for logger in map(logging.getLogger, ("distributed", "distributed.client")):
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)


def _stop_workers(cluster: Any) -> None:
    """Give tasks that still run a second, where Dask would wait for five."""

    async def stop() -> None:
        closing = (nanny.close(timeout=1) for nanny in cluster.workers.values())
        await asyncio.gather(*closing, return_exceptions=True)

    cluster.sync(stop)


def _kill_workers(others: set[Any]) -> None:
    """Kill those of our workers that outlived their cluster, as after a second Ctrl-C."""
    for process in set(multiprocessing.active_children()) - others:
        if process.name.startswith("Dask Worker"):
            process.kill()


def _remote(stack: ExitStack, address: str) -> Any:
    """Connect to somebody's scheduler, which stays up afterwards."""
    found = _ADDRESS.fullmatch(address.strip())
    if not found or not 0 < int(found[1]) < 2**16:
        remedy = "give the address that 'dask scheduler' prints, as in tcp://HOST:8786"
        raise InputError("--scheduler", "", f"is {quoted(address)}", remedy)
    from distributed import Client

    _quieten(stack)
    try:
        client = Client(found[0], timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, RuntimeError, TypeError):  # the last two: TLS without its certificates
        remedy = "start 'dask scheduler' there, or leave the flag out to use this machine"
        raise InputError("--scheduler", "", f"{found[0]} does not answer", remedy) from None
    return stack.enter_context(client)


def _ordered_map(
    client: Any, name: str, function: Callable[[Any], Any], items: Iterable[Any]
) -> Iterator[Any]:
    from distributed.comm import CommClosedError

    pending: deque[Any] = deque()
    threads = 1
    try:
        for item in items:
            pending.append(client.submit(_call, _Task(function, item), pure=False))
            if len(pending) >= AHEAD * threads:
                threads = max(1, sum(client.nthreads().values()))  # workers come and go
            while len(pending) >= AHEAD * threads:
                yield _result(client, name, pending.popleft())
        while pending:
            yield _result(client, name, pending.popleft())
    except Exception as error:
        if client.status == "running" and not isinstance(error, (CancelledError, CommClosedError)):
            raise
        raise SigiError(f"{name}: the scheduler was lost; run the command again") from None


class _Task:
    """Keeps Dask from looking inside an item, where it would take tuples for tasks of its own."""

    def __init__(self, function: Callable[[Any], Any], item: Any) -> None:
        self.function, self.item = function, item


def _call(task: _Task) -> Any:
    return task.function(task.item)


def _result(client: Any, name: str, future: Any) -> Any:
    """Wait for a task, but not for ever on a cluster that has no workers."""
    from distributed import KilledWorker

    try:
        deserted = 0
        while not future.done():
            try:
                future.exception(timeout=1)
            except TimeoutError:
                deserted = 0 if client.nthreads() else deserted + 1
            if deserted >= WORKER_SECONDS:
                raise SigiError(f"{name} has no workers; start some with 'dask worker'")
        return future.result()
    except KilledWorker:
        problem = "a task ended every worker that it ran on"
        raise SigiError(f"{name}: {problem}; check their memory and that they have Sigi") from None
