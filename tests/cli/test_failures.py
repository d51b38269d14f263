"""Bad input ends in status 2 and one line, before the work and with every file as it was."""

import errno
import os
import socket

import pytest

import fastrecon as fr
from fastrecon.cli import main, reconstruct


def contents(folder):
    return {path: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture
def refusal(attempt, folder):
    def refuse(line):
        before = contents(folder)
        status, out, err = attempt(line)
        assert (status, out) == (2, "") and contents(folder) == before
        (message,) = err.splitlines()
        assert message.startswith("fastrecon: error: ")
        return message

    return refuse


@pytest.fixture
def no_work(folder, monkeypatch):
    for verb in ("simulate", "reconstruct"):
        monkeypatch.setitem(vars(fr), verb, lambda *_, **__: pytest.fail("the work began"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("rebuild", "invalid choice: 'rebuild'"),
        ("demo --out series.npz", "cannot make the folder series.npz"),
        ("simulate --model er", "required: -o"),
        ("simulate -o s.npz", "name a NETWORK"),
        ("simulate net.edges --nodes 9 -o s.npz", "--nodes is for a random network"),
        ("simulate --model er --virtual 1 -o s.npz", "--virtual is for a NETWORK"),
        ("simulate --model er --infect 1.5 -o s.npz", "--infect: expected a number in [0, 1]"),
        ("simulate --model er --noise nan -o s.npz", "--noise: expected a number in [0, 1]"),
        ("simulate --model er --steps 2.5 -o s.npz", "--steps: expected a whole number"),
        ("simulate --model er --steps inf -o s.npz", "--steps: expected a whole number"),
        ("simulate --model er --degrees 1,2,3 -o s.npz", "--degrees: expected"),
        ("simulate --model er --nodes 1e12 -o s.npz", "more than the limit"),
        ("simulate --model er -o s.doc", "cannot write"),
        ("simulate --model er -o s.npz --save-network n.gml", "unknown extension '.gml'"),
        ("simulate --model er -o s.npz --save-network ./s.npz", "is the same file"),
        ("simulate net.edges --virtual talk -o s.npz", "unknown layer 'talk'"),
        ("simulate net.edges -o net_nodes.txt", "would overwrite the input net_nodes.txt"),
        ("simulate net.edges --virtual 1 --initial 1 --initial-aware n0 -o s.npz", "not both"),
        ("reconstruct", "name the data"),
        ("reconstruct series.npz --aware a.csv", "not both"),
        ("reconstruct series.npz --events e.csv", "either SERIES or --events, not both"),
        ("reconstruct --events e.csv --above 0", "--above is for a table of states"),
        ("reconstruct series.npz --end 5", "--end is for --events"),
        ("reconstruct series.npz --above 1 --below 2", "not allowed with"),
        ("reconstruct series.npz --columns node", "expected ROLE=NAME"),
        ("reconstruct series.npz --columns state=a,state=b", "'state' is given twice"),
        ("reconstruct --aware a.csv --state aware=b.csv", "'aware' is given twice"),
        ("reconstruct series.npz --period 1", "--period: expected a whole number of at least 2"),
        ("reconstruct series.npz --dynamics seir", "--dynamics takes uau-sis, sis"),
        ("reconstruct series.npz --physical 1", "--physical is for --network"),
        ("reconstruct series.npz --network net.edges --rates net_nodes.txt", "would overwrite"),
        ("reconstruct series.npz -o - --rates -", "not both"),
        ("export result.npz --threshold 0.9 -o result.npz", "would overwrite the input"),
        ("export series.npz", "holds a series, not a result"),
        ("simulate --model er --rate wane=0.1 -o s.npz", "no rate 'wane'"),
        ("simulate --model er --dynamics sir --rate wane=0.1 -o s.npz", "no rate 'wane'"),
        ("simulate --model er --rate infect=2 -o s.npz", "--rate: expected a number in [0, 1]"),
        ("simulate --model er --outside 2 -o s.npz", "--outside: expected a number in [0, 1]"),
        (
            "simulate --model er --outside net.edges -o s.npz",
            "call the one with the chances 'outside'",
        ),
        (
            "simulate --model er --delay 5-2 -o s.npz",
            "--delay: expected a whole number of at least 5",
        ),
        ("simulate result.npz --dynamics sir -o s.npz", "which is a result"),
        ("reconstruct absent.csv", "absent.csv"),
        ("reconstruct result.npz", "holds a result, not a series"),
        ("reconstruct series.npz --method magic", "invalid choice: 'magic'"),
        ("reconstruct series.npz --threshold 0", "expected a number above 0"),
        ("reconstruct series.npz --memory lots", "memory must be"),
        ("reconstruct series.npz -o ''", "the name is empty"),
        ("reconstruct series.npz -o links", "it has no extension"),
        ("reconstruct series.npz -o r.npz -o absent/r.csv", "the folder absent does not exist"),
        ("reconstruct series.npz -o r.npz --report .", "it is a folder"),
        ("reconstruct series.npz -o series.npz", "would overwrite the input"),
        ("reconstruct --infected series.npz --report series.npz", "would overwrite the input"),
        ("reconstruct series.npz -o r.edges --report r_nodes.txt", "is the same file"),
        ("reconstruct series.npz -o net_multiplex.edges", "which net.edges needs"),
        ("reconstruct series.npz --scheduler 127.0.0.1:port", "cannot reach a Dask scheduler"),
        ("evaluate result.npz", "required: NETWORK"),
        ("evaluate net.edges result.npz", "holds only links"),
        ("evaluate result.npz series.npz", "holds a series, not a network"),
        ("evaluate result.npz net.edges --report net_layers.txt", "would overwrite the input"),
    ],
)
def test_refused_before_any_work(refusal, no_work, line, message):
    assert message in refusal(line)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate net.edges --initial-infected Al -o s.npz", "'Al', which is not in the network"),
        ("simulate net.edges --steps 1e15 -o s.npz", "of memory"),
        ("reconstruct series.npz --memory 1kB -o result.npz", "the budget is 1 kB"),
        ("reconstruct series.npz --checkpoint net.edges", "net.edges"),
    ],
)
def test_refused_by_the_library(refusal, line, message):
    assert message in refusal(line)


def test_a_bad_cell_is_named_with_its_place(refusal, folder):
    (folder / "bad.csv").write_text("a,b\n0,1\n1,2\n0,0\n")
    message = refusal("reconstruct --infected bad.csv -o result.npz")
    assert all(part in message for part in ("bad.csv", "3", "column"))


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_known_by_any_name(refusal, no_work, link):
    link("series.npz", "alias.npz")
    assert "would overwrite the input series.npz" in refusal("reconstruct series.npz -o alias.npz")


def test_labels_that_an_output_cannot_hold(refusal, no_work, series):
    nodes = ["a\nb", *series.nodes[1:]]
    fr.Series(infected=series.infected, nodes=nodes).save("odd.npz")
    assert "cannot hold the label" in refusal("reconstruct odd.npz -o r.edges")


def test_layer_names_that_an_output_cannot_hold(refusal, no_work, series):
    fr.Series(states={"flu": series.infected, "Flu": series.aware}).save("odd.npz")
    assert "cannot tell 'flu'" in refusal("reconstruct odd.npz -o r.csv")


def test_a_scheduler_that_does_not_answer(refusal, no_work, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(reconstruct, "CONNECT_SECONDS", 0.2)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = "{}:{}".format(*unheard.getsockname())
        assert "cannot reach" in refusal(f"reconstruct series.npz --scheduler {address}")


def test_a_full_disk_costs_only_that_output(attempt, folder, monkeypatch):
    failures = [OSError(errno.ENOSPC, "No space left on device")]

    def fsync(descriptor):
        if failures:
            raise failures.pop()

    monkeypatch.setattr(os, "fsync", fsync)
    before = contents(folder)
    status, out, err = attempt("reconstruct series.npz -q -o result.npz -o r.csv -o -")
    assert err == "fastrecon: error: cannot write result.npz: no space left on device\n"
    assert status == 2 and contents(folder) == before | {folder / "r.csv": out.encode()}


def test_lack_of_memory_is_explained_but_a_bug_keeps_its_traceback(attempt, monkeypatch):
    errors = [ZeroDivisionError(), MemoryError()]

    def fail(path):
        raise errors.pop()

    monkeypatch.setitem(vars(fr), "read_result", fail)
    assert attempt("evaluate result.npz net.edges") == (1, "", "fastrecon: error: out of memory.\n")
    with pytest.raises(ZeroDivisionError):
        main(["evaluate", "result.npz", "net.edges"])
