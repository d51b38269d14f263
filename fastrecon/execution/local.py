"""Blocks on this machine's threads."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from fastrecon.execution.blas import single_threaded_blas
from fastrecon.execution.blocks import Block, Deliver, Work


class ThreadTeam:
    """The calling thread and `threads` − 1 more, which take tasks from one queue."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._pool = ThreadPoolExecutor(max(1, threads - 1), thread_name_prefix="fastrecon")

    def share(self, function: Callable[..., None], tasks: Iterable[tuple[Any, ...]]) -> None:
        """Call `function(*task)` for each task, and return when all calls have."""
        waiting = deque(tasks)

        @single_threaded_blas()
        def drain() -> None:
            try:
                while True:
                    try:
                        task = waiting.popleft()
                    except IndexError:
                        return
                    function(*task)
            finally:
                waiting.clear()  # After an error or Ctrl-C, the others stop with their task.

        others = []
        try:
            others += [self._pool.submit(drain) for _ in range(min(self.threads, len(waiting)) - 1)]
            drain()
        finally:
            waiting.clear()
            wait(others)
        for other in others:
            other.result()

    def close(self) -> None:
        """End the other threads."""
        self._pool.shutdown()


class LocalRunner(ThreadTeam):
    """A team whose tasks are blocks."""

    def __init__(self, observations: Any, threads: int) -> None:
        super().__init__(threads)
        self._observations = observations

    def run(
        self, work: Work, blocks: Mapping[int, Block], deliver: Deliver, *, own_threads: bool
    ) -> None:
        delivering = threading.Lock()

        def run_block(key: int, block: Block) -> None:
            result = work(self._observations, block, self.threads if own_threads else 1)
            with delivering:
                deliver(key, result)

        (ThreadTeam(1) if own_threads else self).share(run_block, blocks.items())
