"""Results on standard output; notes, warnings and errors on standard error."""

import errno
import logging
import os
import shutil
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TextIO

from fastrecon.errors import DataWarning, InputError

HOLD_SECONDS = 5

_quiet = threading.Event()  # Any thread may compile a kernel, and leave a note of it.


class _Readings(logging.Handler):
    """Shows the library's lines on how it read each file.

    They wait for the next note, or a few seconds, so that input that is refused gets one line.
    """

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.held: list[str] = []
        self._timers: list[threading.Timer] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            warn(record.getMessage())
        elif record.name == "fastrecon" and not _quiet.is_set():  # Its children tell of stages.
            self.held.append(record.getMessage())
            timer = threading.Timer(HOLD_SECONDS, self.flush)
            timer.daemon = True
            timer.start()
            self._timers.append(timer)

    def forget(self) -> None:
        """A timer that outlived its command would let out the lines of the next one."""
        self.held.clear()
        while self._timers:
            self._timers.pop().cancel()

    def flush(self) -> None:
        with suppress(IndexError):
            while True:
                say(self.held.pop(0))


_readings = _Readings()


@contextmanager
def session(*, quiet: bool) -> Iterator[None]:
    """Show warnings as plain lines, and each `note` unless `quiet`."""
    (_quiet.set if quiet else _quiet.clear)()
    logger = logging.getLogger("fastrecon")
    with warnings.catch_warnings(), ExitStack() as restore:
        warnings.simplefilter("default", DataWarning)
        warnings.showwarning = lambda message, *_, **__: warn(message)
        restore.callback(_readings.forget)
        restore.callback(logger.setLevel, logger.level)
        restore.callback(logger.removeHandler, _readings)
        logger.setLevel(logging.INFO)
        logger.addHandler(_readings)
        yield
        _readings.flush()


def note(line: str) -> None:
    if not _quiet.is_set():
        _readings.flush()
        say(line)


def warn(message: object) -> None:
    _readings.flush()
    say(f"fastrecon: warning: {message}")


def say(line: str) -> None:
    """One line on standard error. Nobody listening there is no reason to stop the work."""
    stream = sys.stderr
    if stream is None:
        return
    with suppress(OSError):
        if stream.isatty():  # Wipe a progress bar; it comes back on the next line.
            line = f"\r{' ' * (shutil.get_terminal_size().columns - 1)}\r{line}"
        _write(stream, line + "\n", stream.encoding)


def output(text: str) -> None:
    """Text on standard output: UTF-8 in a pipe or a file, whatever the locale."""
    stream = sys.stdout
    if stream is None:
        raise InputError("cannot write the output: standard output is closed")
    _readings.flush()
    try:
        _write(stream, text, stream.encoding if stream.isatty() else "utf-8")
    except OSError as error:
        # Windows reports a closed pipe as an invalid argument.
        if isinstance(error, BrokenPipeError) or error.errno == errno.EINVAL:
            raise BrokenPipeError(*error.args) from None
        raise InputError(f"cannot write to standard output: {explained(error)}") from error


def _write(stream: TextIO, text: str, encoding: str | None) -> None:
    if not hasattr(stream, "buffer"):  # A notebook, or a caller's StringIO.
        stream.write(text)
        return
    try:
        stream.flush()
        pending = memoryview(text.encode(encoding or "utf-8", "backslashreplace"))
        while pending:  # An unbuffered stream may take only a part.
            pending = pending[stream.buffer.write(pending) :]
        stream.flush()
    except OSError:
        # Python would try the buffered text again as it exits, and complain.
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def explained(error: Exception) -> str:
    """An error in one line, without the system's error number."""
    text = str(error)
    if isinstance(error, OSError) and error.strerror:
        reason = error.strerror[0].lower() + error.strerror[1:]
        text = f"{error.filename}: {reason}" if error.filename else reason
    return " ".join(text.splitlines())


@contextmanager
def noting_compilation() -> Iterator[list[Any]]:
    """Say so when Numba first compiles a kernel rather than loads it. Lists those compiled."""
    from fastrecon.kernels.host import watching_compilation

    compiled: list[Any] = []

    def started(kernel: Any) -> None:
        compiled.append(kernel)
        if len(compiled) == 1:
            note("Compiling kernels for this machine. They are cached: later runs skip this.")

    with watching_compilation(started):
        yield compiled
