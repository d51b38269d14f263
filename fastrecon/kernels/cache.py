"""Compiled kernels on disk. A cache is only a speed-up, so none of its faults stops a job.

Numba's own cache overlooks the options and callees in other files, and trusts its index and data.
Here each build is one file, named after all that went into it and sealed with a checksum.
"""

import hashlib
import logging
import os
import pickle
import re
import secrets
import sys
from contextlib import suppress
from functools import cache
from numbers import Number
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize, sigutils, types
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.misc.appdirs import AppDirs

_HOLDS_COMPILED_CODE = re.compile(
    rb"^(from|import) (numba|llvmlite|fastrecon\.kernels\.(jit|parallel|emitter|simd|unrolling))\b",
    re.M,
)
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_SEAL_BYTES = hashlib.sha256().digest_size

_log = logging.getLogger(__name__)

# For each module: a digest of its text and constants, and the modules whose code it may compile.
_surveys: dict[str, tuple[bytes, set[str]]] = {}


@cache
def _source(module: str) -> bytes:
    """Empty where there is no file to read, as in a frozen program."""
    with suppress(OSError):
        return Path(getattr(sys.modules.get(module), "__file__", None) or "").read_bytes()
    return b""


def _as_constant(value: Any) -> Any:
    """What Numba would freeze into a kernel that names this global, if anything."""
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, tuple):
        return [_as_constant(item) for item in value]
    if isinstance(value, type):
        return value.__qualname__, getattr(value, "_fields", None)
    return value if isinstance(value, Number | str | np.generic | np.dtype) else None


def survey(module: str) -> None:
    """Note what a module holds now, while it is imported: its file may be edited later."""
    constants, used = [], set()
    for name, value in list(vars(sys.modules[module]).items()):
        if name.startswith("__"):
            continue
        if (constant := _as_constant(value)) is not None:
            constants.append((name, constant))
        if isinstance(value, ModuleType):
            if value.__name__.startswith("fastrecon.") and not hasattr(value, "__path__"):
                used.add(value.__name__)
        elif (home := str(getattr(value, "__module__", ""))).startswith("fastrecon.") and (
            _HOLDS_COMPILED_CODE.search(_source(home))
        ):
            used.add(home)
    _surveys[module] = hashlib.sha256(_source(module) + repr(constants).encode()).digest(), used


def fingerprint(module: str) -> str | None:
    """Of all the code and constants that can reach a module's kernels, if its source is there."""
    reached, waiting = set(), {module, "fastrecon.kernels.parts"} & sys.modules.keys()
    while waiting:
        reached.add(name := waiting.pop())
        if name not in _surveys:
            survey(name)
        waiting |= _surveys[name][1] - reached
    digests = b"".join(_surveys[name][0] for name in sorted(reached))
    return hashlib.sha256(digests).hexdigest() if _source(module) else None


def _folders() -> list[Path]:
    """All are read, and the first that can be is written."""
    chosen = [Path(config.CACHE_DIR, "fastrecon")] if config.CACHE_DIR else []
    personal = Path(AppDirs(appname="numba", appauthor=False).user_cache_dir, "fastrecon")
    return [*chosen, Path(__file__).parent / "__pycache__", personal]


def _describe(kind: Any) -> Any:
    """A type's name leaves out the fields of its named tuples, and their compiled methods."""
    parts = kind.types if isinstance(kind, types.BaseTuple) else ()
    home = kind.instance_class.__module__ if isinstance(kind, types.BaseNamedTuple) else ""
    code = fingerprint(home) if _HOLDS_COMPILED_CODE.search(_source(home)) else None
    return str(kind), list(getattr(kind, "fields", ())), code, [_describe(part) for part in parts]


class KernelCache(NullCache):
    """The builds of one kernel. `recipe` stands for its sources and options."""

    def __init__(self, name: str, recipe: str) -> None:
        self._name, self._recipe = name, recipe

    def _file_name(self, signature: Any, codegen: Any) -> str:
        arguments = [_describe(kind) for kind in sigutils.normalize_signature(signature)[0]]
        tools = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
        versions = [library.__version__ for library in (np, numba, llvmlite)]
        settings = [getattr(config, name, None) for name in _SETTINGS]
        key = repr((self._recipe, arguments, codegen.magic_tuple(), tools, versions, settings))
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in _folders():
            try:
                name = self._file_name(signature, context.codegen())
                stored = (folder / name).read_bytes()
                if stored[:_SEAL_BYTES] != _seal(name, stored[_SEAL_BYTES:]):
                    raise ValueError("it is damaged")
                return CompileResult._rebuild(context, *pickle.loads(stored[_SEAL_BYTES:]))
            except (FileNotFoundError, NotADirectoryError):
                pass
            except Exception as error:
                _log.info("cannot use the cached kernel %s: %s", folder / self._name, error)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            if compiled.library.has_dynamic_globals:  # Addresses, which hold in this process only.
                return
            name = self._file_name(signature, compiled.codegen)
            contents = serialize.dumps(compiled._reduce())
        except Exception as error:
            _log.info("cannot cache the kernel %s: %r", self._name, error)
            return
        for folder in _folders():
            draft = folder / f"{secrets.token_hex(8)}.draft"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(_seal(name, contents) + contents)
                os.replace(draft, folder / name)
                return
            except OSError as error:
                _log.info("cannot cache a kernel in %s: %s", folder, error.strerror)
            finally:
                with suppress(OSError):
                    draft.unlink()


def _seal(name: str, contents: bytes) -> bytes:
    return hashlib.sha256(name.encode() + contents).digest()
