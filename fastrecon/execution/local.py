"""Blocks on this machine's threads."""

import threading
from collections import deque
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from fastrecon.execution.blas import single_threaded_blas
from fastrecon.execution.blocks import Block, Deliver, Work


class LocalRunner:
    """The calling thread and `threads` − 1 more take blocks from one queue."""

    def __init__(self, observations: Any, threads: int) -> None:
        self.threads = threads
        self._observations = observations
        self._pool = ThreadPoolExecutor(max(1, threads - 1), thread_name_prefix="fastrecon")

    def run(
        self, work: Work, blocks: Mapping[int, Block], deliver: Deliver, *, own_threads: bool
    ) -> None:
        waiting = deque(blocks.items())
        delivering = threading.Lock()

        @single_threaded_blas()
        def drain() -> None:
            try:
                while True:
                    try:
                        key, block = waiting.popleft()
                    except IndexError:
                        return
                    result = work(self._observations, block, self.threads if own_threads else 1)
                    with delivering:
                        deliver(key, result)
            finally:
                waiting.clear()  # After an error or Ctrl-C, the others stop with their block.

        extra_threads = 0 if own_threads else min(self.threads, len(blocks)) - 1
        others = []
        try:
            others += [self._pool.submit(drain) for _ in range(extra_threads)]
            drain()
        finally:
            waiting.clear()
            wait(others)
        for other in others:
            other.result()

    def close(self) -> None:
        self._pool.shutdown()
