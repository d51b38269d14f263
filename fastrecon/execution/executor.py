"""What an estimator sees of the machines: one `map`, wherever the blocks run."""

import logging
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from fastrecon.channels import Observations
from fastrecon.errors import InputError, require
from fastrecon.execution.blas import single_threaded_blas
from fastrecon.execution.blocks import Arrays, Block, Runner, Work
from fastrecon.execution.checkpoint import Checkpoint
from fastrecon.execution.identity import data_digest
from fastrecon.execution.local import LocalRunner
from fastrecon.execution.progress import QUIET_SECONDS, progress_bar
from fastrecon.execution.resources import (
    MEMORY_SHARE,
    format_bytes,
    resolve_memory,
    resolve_threads,
)
from fastrecon.quantities import CountObservations

_log = logging.getLogger(__name__)


class Executor:
    """Runs stages of blocks.

    threads: how many blocks can run at once in one process.
    memory: the budget of one process, in bytes.
    """

    def __init__(
        self, runner: Runner, memory: int, progress: bool, checkpoint: Checkpoint | None = None
    ) -> None:
        self.threads = runner.threads
        self.memory = memory
        self._runner = runner
        self._progress = progress
        self._checkpoint = checkpoint
        self._quiet_until = time.monotonic() + QUIET_SECONDS

    def require_memory(self, needed: float, what: str) -> None:
        """Refuse a job that does not fit the budget."""
        if needed > self.memory:
            raise InputError(
                f"{what} needs about {format_bytes(needed)} of memory, "
                f"but the budget is {format_bytes(self.memory)}"
            )

    def inherited(self) -> dict[str, list[Arrays]]:
        """The intact blocks that an earlier revision of the estimator left for this job.

        Stages come in the order they ran, and the last may have gaps. Besides its results, each
        block has its start and stop under "span". Every resumption is given the same blocks.
        """
        stages = self._checkpoint.inherited if self._checkpoint else {}
        return {
            stage: [{**result, "span": np.array(span)} for span, result in results.items()]
            for stage, results in stages.items()
        }

    def map(
        self, stage: str, work: Work, blocks: Sequence[Block], *, own_threads: bool = False
    ) -> list[Arrays]:
        """`work(observations, block, threads)` for each block, in block order.

        The blocks follow each other with no gap, and each stage of a job has its own name. Only
        the results' concatenation may matter: a checkpoint can hold them cut in other places.
        With `own_threads`, local blocks run one at a time, and each is given all the threads.
        """
        checkpoint = self._checkpoint
        results = checkpoint.restore(stage, blocks) if checkpoint else {}
        restored = np.zeros(blocks[-1].stop if blocks else 0, np.bool_)
        for start, stop in results:
            restored[start:stop] = True
        waiting = {index: block for index, block in enumerate(blocks) if not restored[block.start]}
        _log.info("%s: %d of %d blocks to run", stage, len(waiting), len(blocks))

        delay = max(0.0, self._quiet_until - time.monotonic())
        with progress_bar(
            self._progress,
            stage.replace("-", " "),
            len(restored),
            "nodes",
            done=int(restored.sum()),
            delay=delay,
        ) as advance:

            def deliver(index: int, result: Arrays) -> None:
                block = blocks[index]
                if checkpoint:
                    checkpoint.save(stage, block, result)
                results[block.start, block.stop] = result
                advance(block.stop - block.start)

            if waiting:
                self._runner.run(work, waiting, deliver, own_threads=own_threads)
        parts = [results[span] for span in sorted(results)]
        if checkpoint:
            checkpoint.end_stage(parts)
        return parts


@contextmanager
def open_executor(
    observations: Observations | CountObservations,
    options: Mapping[str, Any],
    *,
    revision: int = 0,
    threads: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    memory: float | str | None = None,
) -> Iterator[Executor]:
    """An executor for one call. `options` and the estimator's `revision` identify its blocks."""
    threads, budget = resolve_threads(threads), resolve_memory(memory)
    runner: Runner
    if client is None:
        runner = LocalRunner(observations, threads)
    else:
        require("distributed", "dask")
        from fastrecon.execution.cluster import ClusterRunner

        runner = ClusterRunner(observations, client)
        if memory is None and runner.memory:
            budget = min(budget, int(MEMORY_SHARE * runner.memory))
    with closing(runner), single_threaded_blas():
        store = None
        if checkpoint is not None:
            data = data_digest(observations)
            store = Checkpoint(checkpoint, data=data, options=options, revision=revision)
        yield Executor(runner, budget, progress, store)
