"""The command as a process: imports, consoles, pipes and signals."""

import contextlib
import errno
import io
import os
import signal
import subprocess
import sys

import numba
import pytest

import fastrecon as fr
from fastrecon.cli import console, main
from fastrecon.io.results import links_as_csv
from tests.cli.conftest import start

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")
ASCII = {"PYTHONIOENCODING": "ascii", "PYTHONUTF8": "0", "LC_ALL": "C"}


@pytest.mark.parametrize("line", ["--help", "demo -h", "simulate -h", "reconstruct -h", "evaluate"])
def test_help_is_ascii_and_imports_nothing_heavy(line):
    process = start(line, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}, text=True)
    out, err = process.communicate()
    imported = {row.split("|")[-1].strip() for row in err.splitlines()}
    assert "argparse" in imported and not imported & {"numba", "numpy", "scipy"}
    assert out.isascii() and ("usage: fastrecon" in out or process.returncode == 2)


def test_version_and_no_arguments(run):
    assert run("--version").out == f"fastrecon {fr.__version__}\n"
    assert run("").out.startswith("usage: fastrecon")


def test_a_later_run_compiles_nothing_and_prints_utf8_whatever_the_locale(folder, result):
    out, err = start("reconstruct series.npz", env=os.environ | ASCII).communicate()
    assert out == links_as_csv(result).encode()
    assert b"Reconstructed" in err and b"Compiling" not in err


def test_a_console_that_lacks_a_character_gets_an_escape(folder):
    class Terminal(io.BytesIO):
        def isatty(self):
            return True

    screen = io.TextIOWrapper(Terminal(), "cp1252")
    with contextlib.redirect_stdout(screen), contextlib.redirect_stderr(screen):
        assert main(["reconstruct", "series.npz"]) == 0
        assert main(["reconstruct", "series.npz", "-o", "北"]) == 2
    shown = screen.buffer.getvalue()
    assert b"Zo\xeb" in shown and rb"\u5317\u4eac" in shown and rb"cannot write \u5317:" in shown


def test_output_can_be_caught_as_text(folder):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        assert main(["evaluate", "result.npz", "net.edges"]) == 0
    assert text.getvalue().startswith("layer")


@posix
def test_a_closed_pipe_ends_in_silence_after_the_files_are_written(folder):
    reading, writing = os.pipe()
    os.close(reading)
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    process = start(
        "evaluate result.npz net.edges --report r.html -q", stdout=writing, env=buffered
    )
    os.close(writing)
    assert (process.communicate()[1], process.returncode) == (b"", 141)
    assert (folder / "r.html").exists()


def test_a_closed_pipe_as_windows_reports_it(folder, capsys):
    class Pipe(io.BytesIO):
        def write(self, data):
            raise OSError(errno.EINVAL, "Invalid argument")

    with contextlib.redirect_stdout(io.TextIOWrapper(Pipe())):
        assert main(["evaluate", "result.npz", "net.edges", "-q"]) == 141
    assert capsys.readouterr().err == ""


@posix
def test_ctrl_c_ends_long_work_and_leaves_no_file(folder):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    script = """
import signal, sys
from fastrecon.cli import main
from fastrecon.execution import progress
signal.signal(signal.SIGINT, signal.default_int_handler)
progress.LOG_SECONDS = 0
sys.exit(main("simulate --nodes 1000 --degrees 300 --steps 1e6 --threads 1 -o series.npz".split()))
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    process = subprocess.Popen([sys.executable, "-c", script], **pipes, bufsize=0)
    while (line := process.stderr.readline()).startswith(b"Compiling"):
        continue
    process.send_signal(signal.SIGINT)
    out, err = process.communicate(timeout=60)
    assert (process.returncode, out) == (130, b"") and b"of 1,000,000" in line
    assert err.endswith(b"fastrecon: interrupted\n") and b"Traceback" not in err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@posix
def test_an_interrupt_that_python_drops_still_ends_the_process():
    script = """
import signal, time
from fastrecon.cli import evaluate, interrupts, main
class Finaliser:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)
def run(args):
    Finaliser()
    time.sleep(60)
evaluate.run, interrupts.GRACE_SECONDS = run, 0.05
main(["evaluate", "a", "b"])
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (143, "fastrecon: interrupted\n")


def test_compiling_is_announced_once_and_only_when_it_happens(capsys):
    kernels = [numba.njit(lambda: 1), numba.njit(lambda: 2)]
    for announcements in (1, 0):
        with console.session(quiet=False), console.noting_compilation():
            assert [kernel() for kernel in kernels] == [1, 2]
        assert capsys.readouterr().err.count("Compiling") == announcements
