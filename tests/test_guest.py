"""fastrecon inside someone else's program."""

import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest

import fastrecon as fr
from fastrecon.simulation import stepping
from tests.execution.jobs import METHODS, contents, expected, network, series

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="module", autouse=True)
def compiled_once():
    fr.warmup()


def run(*arguments, folder=ROOT, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=folder,
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("layer", ["default", "workqueue"])
def test_four_threads_and_then_a_forked_pool_give_the_serial_results(layer):
    environment = {"NUMBA_THREADING_LAYER": layer, "NUMBA_NUM_THREADS": "2"}
    used = run("-m", "tests.guest", "threads_then_fork", **environment).stdout.strip()
    assert used in ({"omp", "tbb", "workqueue"} if layer == "default" else {layer})


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_the_child_of_a_host_with_a_prange_of_its_own_lives():
    environment = {"NUMBA_THREADING_LAYER_PRIORITY": "omp tbb workqueue", "NUMBA_NUM_THREADS": "2"}
    assert run("-m", "tests.guest", "own_prange_then_fork", **environment).stdout


def test_without_the_compiler_a_command_ends_in_one_line(tmp_path):
    series().save(path := tmp_path / "series.npz")
    command = sys.executable, "-m", "fastrecon", "reconstruct", path, "--quiet"
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2 and "unset NUMBA_DISABLE_JIT" in line


def test_plain_njit_serves_if_numbas_private_hooks_are_gone():
    done = run("-m", "tests.kernels.without_hooks")
    assert (done.stdout.split(), done.stderr) == (["7", "0", "7", "0"], "")


def test_spawned_and_joblib_workers_give_the_same_results():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        spawned = pool.apply_async(fr.reconstruct, [series()]).get(timeout=200)
    assert contents(spawned) == expected("bayes")
    # joblib hands its workers read-only memory maps of the arrays.
    results = joblib.Parallel(2, max_nbytes=100, idle_worker_timeout=1)(
        joblib.delayed(fr.reconstruct)(series(), method=method) for method in METHODS
    )
    assert list(map(contents, results)) == list(map(expected, METHODS))


def test_nothing_global_changes_and_nothing_is_printed():
    done = run("-m", "tests.guest", "nothing_changes")
    assert done.stdout == done.stderr == ""


def test_after_warmup_no_input_needs_another_compilation(tmp_path):
    run("-m", "tests.guest", "warmup_is_complete", tmp_path)


def test_an_install_with_nowhere_to_write_works(tmp_path):
    # A file in the place of each cache folder stops even the superuser.
    package = tmp_path / "fastrecon"
    shutil.copytree(ROOT / "fastrecon", package, ignore=shutil.ignore_patterns("__pycache__"))
    for source in list(package.rglob("__init__.py")):
        (source.parent / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    before = sorted(tmp_path.rglob("*"))
    script = (
        "import fastrecon as fr, fastrecon.bayes, fastrecon.meanfield, fastrecon.precompile\n"
        "net = fr.random_duplex('er', 140, degrees=(4, 6), seed=0)\n"
        "print(fr.simulate(net, steps=50).infected.sum(), fr.__file__)"
    )
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(home))
    done = run("-c", script, folder=tmp_path, NUMBA_CACHE_DIR="", PYTHONPATH="", **places)
    total, where = done.stdout.strip().split(maxsplit=1)
    assert int(total) == series().infected[:50].sum() and Path(where).samefile(
        package / "__init__.py"
    )
    assert sorted(tmp_path.rglob("*")) == before and done.stderr == ""


def test_public_objects_pickle():
    def copy(value):
        return pickle.loads(pickle.dumps(value))

    rates = fr.Rates(infect=np.linspace(0.3, 0.5, len(network().nodes)))
    original, again = (
        fr.simulate(*model, steps=50) for model in ((network(), rates), copy((network(), rates)))
    )
    assert np.array_equal(original.aware, copy(again).aware)
    for method in METHODS:
        result = copy(fr.reconstruct(copy(series()), method=method))
        assert contents(result) == expected(method)
        metrics = fr.evaluate(result, network())
        assert copy(metrics)["physical"].f1 == metrics["physical"].f1
    assert copy(fr.InputError("cause")).args == ("cause",)


def test_inputs_are_left_as_they_were():
    links, infect = network().physical.astype(float), np.full(len(network().nodes), 0.4)
    states, initial = series().infected.astype(float), infect > 0
    inputs = {"links": links, "infect": infect, "states": states, "initial": initial}
    net, data = fr.Duplex(physical=links), fr.Series(infected=states)
    before = contents(inputs), contents(data.bits), contents(net.physical)
    fr.simulate(net, fr.Rates(infect=infect), steps=5, initial=initial, outside=infect)
    for method in METHODS:
        fr.evaluate(fr.reconstruct(data, method=method), net)
    assert (contents(inputs), contents(data.bits), contents(net.physical)) == before
    assert all(array.flags.writeable for array in (links.data, infect, states, initial))


def test_a_simulation_returns_to_python_often_enough_for_ctrl_c(monkeypatch):
    class Stop(KeyboardInterrupt):
        pass

    def first_call(*arguments):
        raise Stop(len(arguments[-1]))

    monkeypatch.setattr(stepping, "advance", first_call)
    for nodes, steps in ((140, 10**6), (30_000, 10**4)):
        with pytest.raises(Stop) as stopped:
            fr.simulate(network(nodes), steps=steps)
        assert stopped.value.args[0] * nodes <= 10**8
