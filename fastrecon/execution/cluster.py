"""Blocks on the workers of a Dask cluster.

The series travels as a worker plugin. Unlike scattered data, a plugin is never dropped to save
memory, outlives any worker, and reaches workers that join later. A worker dies of a plugin or task
that it cannot unpickle, so both are made of bytes, and of what every worker has.
"""

import asyncio
import os
import pickle
import re
import threading
import uuid
import warnings
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import count, islice
from typing import Any

from distributed import (
    Client,
    Future,
    KilledWorker,
    SchedulerPlugin,
    WorkerPlugin,
    as_completed,
    get_worker,
)

from fastrecon.errors import InputError
from fastrecon.execution.blas import single_threaded_blas
from fastrecon.execution.blocks import Block, Deliver, Work
from fastrecon.execution.identity import code_version

# A task costs Dask milliseconds, so it holds several blocks; but all are lost with its worker.
_MOST_BLOCKS_PER_TASK = 16
_CLOSED = "the Dask cluster was closed or restarted during the job"

_unpacking = threading.Lock()


def _pickled(value: Any) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


class _Sweeper(SchedulerPlugin):
    """Takes a shipment off the cluster if its client is killed before it can do so itself."""

    def __init__(self, name: str, client: str) -> None:
        self.name, self._client = name, client

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self._client:
            self._sweeping = asyncio.ensure_future(self._sweep(scheduler))

    async def _sweep(self, scheduler: Any) -> None:
        with suppress(OSError, ValueError):
            scheduler.remove_plugin(self.name)
            await scheduler.unregister_worker_plugin(None, self.name)


class _Parcel:
    """A task's blocks, which run when they are unpickled."""

    def __init__(self, *arguments: Any) -> None:
        self._arguments = arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return _run_blocks, self._arguments


def _run_blocks(code: str, name: str, work: Work, blocks: list[tuple[int, Block]]) -> bytes:
    """Runs on a worker. Pickles go in and out, since Dask would handle each array separately."""
    worker: Any = get_worker()
    _require_same(f"worker {worker.address}", code_version(), code)
    results = {}
    for key, block in blocks:
        if (shipment := worker.plugins.get(name)) is None:  # The call has been stopped.
            break
        with _unpacking:
            if isinstance(shipment.observations, bytes):
                shipment.observations = pickle.loads(shipment.observations)
        with single_threaded_blas():
            results[key] = work(shipment.observations, block, 1)
    return _pickled(results)


def _require_same(who: str, theirs: str | Exception, ours: str) -> None:
    if isinstance(theirs, Exception):
        raise InputError(
            f"the Dask {who} cannot import fastrecon ({theirs}): install it there, and restart it"
        ) from None
    if theirs != ours:
        raise InputError(
            f"the Dask {who} has fastrecon {theirs}, but this process has {ours}: "
            "install the same on both, and restart it"
        )


def _task_sizes(blocks: int, threads: int) -> Iterator[int]:
    """Each wave of tasks takes half of the blocks that are left, so that all end together."""
    while blocks:
        size = min(-(-blocks // (2 * threads)), _MOST_BLOCKS_PER_TASK)
        for _ in range(min(threads, blocks // size)):
            blocks -= size
            yield size


class ClusterRunner:
    """Each thread of each worker runs one block at a time.

    threads: the most that one worker has, since those share its memory.
    memory: the lowest memory limit of a worker, if any has one.
    """

    def __init__(self, observations: Any, client: Any) -> None:
        if not isinstance(client, Client) or client.asynchronous:
            raise InputError(
                "client must be a dask.distributed.Client that is not asynchronous, "
                f"such as Client(cluster) or Client(address), not {client!r}"
            )
        if client.status != "running":
            raise InputError(f"the Dask client is {client.status}: connect a new one")
        self._observations, self._client = observations, client
        try:
            client.run_on_scheduler(code_version)  # It runs no block, so any version serves.
        except ImportError as error:
            _require_same(f"scheduler {client.scheduler.address}", error, code_version())
        if not (workers := self._workers()):
            warnings.warn("the Dask cluster has no workers yet: waiting for one", stacklevel=5)
        while not workers:
            try:  # An adaptive cluster starts a worker only once it has a task.
                client.submit(os.getpid, pure=False).result()
            except CancelledError as error:
                raise ConnectionError(_CLOSED) from error
            workers = self._workers()
        self._check_workers()
        self.threads: int = max(worker["nthreads"] for worker in workers)
        self.memory = min(filter(None, (w["memory_limit"] for w in workers)), default=None)
        self._name = f"fastrecon-{uuid.uuid4().hex}"
        self._shipped = False
        self._numbers = count()

    def _workers(self) -> list[dict[str, Any]]:
        return list(self._client.sync(self._client.scheduler.identity)["workers"].values())

    def _check_workers(self) -> None:
        """Name a worker that lacks this fastrecon. One that cannot be reached is Dask's to drop."""
        for address, found in self._client.run(code_version, on_error="return").items():
            # Dask passes on only the text of an error in unpickling.
            if isinstance(found, str) or re.search("ModuleNotFoundError|ImportError", repr(found)):
                _require_same(f"worker {address}", found, code_version())

    def _ship(self) -> None:
        self._shipped = True
        self._client.register_plugin(_Sweeper(self._name, self._client.id), name=self._name)
        shipment: Any = WorkerPlugin()
        shipment.observations = _pickled(self._observations)
        try:
            self._client.register_plugin(shipment, name=self._name)
        except OSError:  # A worker was lost just then; the second try goes only to the others.
            self._client.register_plugin(shipment, name=self._name)

    def _submit(self, work: Work, blocks: Iterable[tuple[int, Block]]) -> Future:
        """One at a time, because `Client.map` would hash every byte; first in, first run."""
        parcel = _pickled(_Parcel(code_version(), self._name, work, list(blocks)))
        key = self._name, next(self._numbers)
        return self._client.submit(pickle.loads, parcel, key=key, fifo_timeout=0)

    def run(
        self, work: Work, blocks: Mapping[int, Block], deliver: Deliver, *, own_threads: bool
    ) -> None:
        if not self._shipped:
            self._ship()
        futures: list[Future] = []
        missing = set(blocks)
        try:
            threads = max(2, sum(self._client.nthreads().values()))  # Workers come and go.
            waiting = iter(blocks.items())
            for size in _task_sizes(len(blocks), threads):
                futures.append(self._submit(work, islice(waiting, size)))
            for future, results in as_completed(futures, loop=self._client.loop, with_results=True):
                if isinstance(results, CancelledError):
                    break
                future.release()  # Or Dask would compute it again if its worker were lost.
                for key, result in pickle.loads(results).items():
                    deliver(key, result)
                    missing.remove(key)
            if missing:
                raise ConnectionError(_CLOSED)
        except KilledWorker as error:
            raise ConnectionError(
                "one block has lost several Dask workers in a row, perhaps for lack of memory: "
                "see their logs, and give them more memory or fewer threads"
            ) from error
        except (ImportError, AttributeError, TypeError):  # Perhaps from a worker that joined late.
            self._check_workers()
            raise
        finally:
            for future in futures:
                future.release()

    def close(self) -> None:
        if self._shipped and self._client.status == "running":
            # A lost worker or scheduler must not cost the result, nor hide an earlier error.
            with suppress(OSError, ValueError, KeyError):
                self._client.unregister_worker_plugin(self._name)
            with suppress(OSError, ValueError):
                self._client.unregister_scheduler_plugin(self._name)
