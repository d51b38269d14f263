"""A program on a Numba that lacks a name of each hook. Its arguments go to the command line."""

import sys

import numpy as np
import pytest

with pytest.MonkeyPatch.context() as patch:  # Numba itself needs the names later.
    patch.delattr("numba.core.caching.NullCache")
    patch.delattr("numba.core.codegen.JITCodeLibrary")
    from fastrecon.kernels import jit, transpose

assert jit._cache is jit._parts is None
print(*transpose.step_major(np.full((3, 8), 5, np.uint64))[0, :4, 0])
if sys.argv[1:]:
    from fastrecon.cli import main

    sys.exit(main())
