"""Writing files so that a failure never damages the one that was there."""

import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from fastrecon.errors import InputError


def _destination(path: str | os.PathLike[str]) -> Path:
    """The file that a write replaces: a symbolic link stays, and its target changes."""
    return Path(os.path.realpath(path))


def _is_stream(path: str | os.PathLike[str]) -> bool:
    """Pipes and devices are written in place: replacing them would destroy them."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def _is_folder(path: Path) -> bool:
    """Unlike `Path.is_dir` from Python 3.14 on, this raises on a name that is too long."""
    try:
        return stat.S_ISDIR(os.stat(path).st_mode)
    except (FileNotFoundError, NotADirectoryError):
        return False


def _open_draft(path: str | os.PathLike[str]) -> BinaryIO:
    """A new file beside the destination, so that renaming it is atomic."""
    target = _destination(path)
    try:
        if _is_folder(target) or os.fspath(path).endswith(os.sep):
            problem = "it is a folder"
        elif not _is_folder(target.parent):
            problem = f"the folder {Path(path).parent} does not exist"
        elif target.exists() and not os.access(target, os.W_OK):
            problem = "the file is read-only"
        else:
            return open(target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp"), "xb")
    except OSError as error:
        problem = error.strerror or str(error)
    raise InputError(f"cannot write {path}: {problem}")


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise InputError unless `path` can be written. Nothing is changed."""
    if not _is_stream(path):
        draft = _open_draft(path)
        draft.close()
        os.unlink(draft.name)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only once the block has ended well."""
    if _is_stream(path):
        with open(path, "wb") as stream:
            yield stream
        return
    target = _destination(path)
    draft = _open_draft(path)
    try:
        with draft:
            with suppress(OSError):  # There may be no old file, or no modes on this disk.
                shutil.copymode(target, draft.name)
            yield draft
            if not draft.closed:  # A wrapper may have closed it.
                draft.flush()
                os.fsync(draft.fileno())
        os.replace(draft.name, target)
    except OSError as error:
        if error.errno is not None and error.filename in (None, draft.name):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from error
        raise
    finally:
        with suppress(FileNotFoundError):
            os.unlink(draft.name)
