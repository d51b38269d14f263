"""The decorators, and a cache that may be damaged, full or out of date."""

import importlib.util
import os
import sys

import numba
import pytest

from fastrecon.kernels import cache
from fastrecon.kernels.jit import inlined, kernel, subroutine

MODULES = {
    "settings": "OFFSET = 1\ndef unrelated(): pass\n",
    "inner": "from fastrecon.kernels.jit import inlined\n@inlined\ndef scale(x): return 2 * x\n",
    "middle": (
        "from fastrecon.kernels.jit import subroutine\n"
        "from fastrecon.toy_inner import scale\n"
        "from fastrecon.toy_settings import OFFSET, unrelated\n"
        "@subroutine\ndef shift(x): return scale(x) + OFFSET\n"
    ),
    "data": (
        "from typing import NamedTuple\nfrom fastrecon.kernels.jit import inlined\n"
        "class Box(NamedTuple):\n    x: int\n    @inlined\n    def method(self): return 7\n"
    ),
    "outer": (
        "from fastrecon.kernels.jit import kernel\n"
        "from fastrecon.toy_middle import shift\n"
        "@kernel\ndef answer(box): return shift(box.x)\n"
    ),
}


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_folders", lambda all=cache._folders: all()[:1])
    return lambda: sorted(path for path in (tmp_path / "cache").rglob("*") if path.is_file())


@pytest.fixture
def run(tmp_path, monkeypatch, stored):
    """Import the modules afresh, after one edit. Gives an answer, and whether it was compiled."""

    def run(old="", new=""):
        cache._source.cache_clear()
        for name, text in MODULES.items():
            (path := tmp_path / f"{name}.py").write_text(text.replace(old, new))
            spec = importlib.util.spec_from_file_location(f"fastrecon.toy_{name}", path)
            monkeypatch.setitem(sys.modules, spec.name, importlib.util.module_from_spec(spec))
            exec(compile(path.read_text(), path, "exec"), vars(module := sys.modules[spec.name]))
        box = sys.modules["fastrecon.toy_data"].Box(10)
        return module.answer(box), bool(module.answer.stats.cache_misses)

    return run


def test_only_an_edit_that_can_reach_a_kernel_compiles_it_again(run):
    assert run() == (21, True)
    assert run() == run("pass", "return 0") == (21, False)
    assert run("2 * x", "3 * x") == (31, True)
    assert run("OFFSET = 1", "OFFSET = 5") == (25, True)
    assert run("return 7", "return 8") == (21, True)  # An argument brings its own code along.


def test_bounds_checks_are_a_build_of_their_own(run, monkeypatch):
    run()
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", not numba.config.BOUNDSCHECK)
    assert run() == (21, True)


@pytest.mark.parametrize(
    "damage",
    [lambda good: b"", lambda good: good[:-9], lambda good: good[:900] + bytes(99) + good[999:]],
    ids=["emptied", "cut", "zeroed"],
)
def test_a_damaged_cache_is_mended(run, stored, damage):
    run()
    for path in stored():
        path.write_bytes(damage(path.read_bytes()))
    assert [run(), run()] == [(21, True), (21, False)]


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_full_disk_costs_only_the_cache(run, stored):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, before[1]))
    try:
        found = run()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert found == (21, True) and not stored()


@inlined
def _lose(small, large):
    return (small + large) - large


@subroutine(fastmath=True)
def _both(small, large):
    return _lose(small, large), (small + large) - large


def test_options_hold_for_one_function_alone(stored):
    @kernel(boundscheck=True)
    def checked(values, index):
        return _both(values[index], 1e30)

    assert checked(bytearray([1]), 0) == (0.0, 1.0)
    with pytest.raises(IndexError):
        checked(bytearray([1]), 1)


def test_python_can_call_the_parts_of_kernels():
    assert _both(1.0, 1e30) == (0.0, 1.0) and _lose(1.0, 2.0) == 1.0
