"""Progress on standard error: a bar for someone who watches, and a few lines for a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

# Work that ends sooner than this shows no bar.
QUIET_SECONDS = 0.5
# A log gets a line this often, at most.
LOG_SECONDS = 30.0


@cache
def _bar_class() -> Any:
    from tqdm import tqdm

    # tqdm's own lock would fix multiprocessing's start method, and its monitor thread never ends.
    class Bar(tqdm):
        monitor_interval = 0

    Bar.set_lock(threading.RLock())
    return Bar


def _is_watched() -> bool:
    """A notebook is no terminal, but redraws a line as one does."""
    with suppress(AttributeError, ValueError):
        return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
    return False


def _lines(label: str, total: int, unit: str, done: int) -> Callable[[int], None]:
    due = time.monotonic() + LOG_SECONDS

    def advance(amount: int) -> None:
        nonlocal done, due
        done += amount
        if time.monotonic() >= due:
            due = time.monotonic() + LOG_SECONDS
            with suppress(OSError, ValueError):  # A lost log must not cost the job.
                print(f"{label}: {done:,} of {total:,} {unit}", file=sys.stderr, flush=True)

    return advance


@contextmanager
def progress_bar(
    shown: bool, label: str, total: int, unit: str, *, done: int = 0, delay: float = QUIET_SECONDS
) -> Iterator[Callable[[int], Any]]:
    """Gives a function that advances the bar by a number of units."""
    if not shown or sys.stderr is None:
        yield lambda amount: None
        return
    if not _is_watched():
        yield _lines(label, total, unit, done)
        return
    options = {"unit": f" {unit}", "leave": False, "miniters": 1, "dynamic_ncols": True}
    with _bar_class()(desc=label, total=total, initial=done, delay=delay, **options) as bar:
        yield bar.update
