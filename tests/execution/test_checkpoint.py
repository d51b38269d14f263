import errno
import itertools
import json
import multiprocessing
import os
import shutil
import signal
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastrecon as fr
from fastrecon.execution import Block, Executor, checkpoint, identity, shelf
from fastrecon.execution.checkpoint import MANIFEST, Checkpoint
from fastrecon.execution.local import LocalRunner
from tests.execution.jobs import METHODS, contents, expected, series, tight_budget
from tests.execution.toy_work import joined, squares

each_method = pytest.mark.parametrize("method", METHODS)
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and signals")


@pytest.fixture
def computed(monkeypatch):
    """The blocks that are run rather than restored."""
    blocks, run = [], LocalRunner.run

    def spy(self, work, waiting, *rest, **options):
        blocks.extend(waiting.values())
        run(self, work, waiting, *rest, **options)

    monkeypatch.setattr(LocalRunner, "run", spy)
    return blocks


def resumed(folder, method="bayes", **options):
    return contents(fr.reconstruct(series(), method=method, checkpoint=folder, **options))


def stored(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.block")}


def in_child(function, *arguments):
    child = multiprocessing.get_context("fork").Process(target=function, args=arguments)
    child.start()
    child.join(120)
    child.kill()
    return child.exitcode


def toy_executor(folder, revision=1, **options):
    store = Checkpoint(folder, data="data", options={"seed": 0, **options}, revision=revision)
    return Executor(LocalRunner(None, 1), 10**6, False, store)


def cut(*edges, payload=None):
    return [Block(start, stop, payload) for start, stop in itertools.pairwise(edges)]


@each_method
def test_a_finished_job_is_restored_without_work(tmp_path, computed, method):
    folder = tmp_path / "new" / "folder"
    assert resumed(folder, method) == expected(method)
    computed.clear()
    assert resumed(str(folder), method) == expected(method)
    assert not computed


def die_while_saving(folder, method, survived):
    saves, replace = itertools.count(), os.replace

    def replace_or_die(*paths):
        if Path(paths[1]).parent == folder and next(saves) == survived:
            os.kill(os.getpid(), signal.SIGKILL)
        replace(*paths)

    os.replace = replace_or_die
    resumed(folder, method, threads=2)


@needs_fork
@pytest.mark.parametrize(("method", "kills"), [("bayes", (0, 1, 4, 9, 20)), ("meanfield", (2, 4))])
def test_a_job_killed_again_and_again_ends_as_if_it_never_was(tmp_path, computed, method, kills):
    expected(method)
    for survived in kills:
        assert in_child(die_while_saving, tmp_path, method, survived) == -signal.SIGKILL
    kept = len(stored(tmp_path))
    assert kept == sum(max(0, survived - 1) for survived in kills)  # The manifest is one save.
    computed.clear()
    assert resumed(tmp_path, method, threads=2) == expected(method)
    assert len(computed) == len(stored(tmp_path)) - kept
    assert set(os.listdir(tmp_path)) == {MANIFEST, *stored(tmp_path)}


@each_method
def test_another_budget_and_other_threads_resume_to_the_same_result(tmp_path, computed, method):
    resumed(tmp_path, method, threads=2)
    nodes = len(series().nodes)
    paths = sorted(tmp_path.glob("*.block"), key=lambda path: path.stat().st_mtime_ns)
    for path in paths[len(paths) // 2 + 1 :]:
        path.unlink()
    first_cut = {(block.start, block.stop) for block in computed}
    budget = tight_budget(method)
    computed.clear()
    assert resumed(tmp_path, method, threads=1, memory=budget) == expected(method)
    assert {(block.start, block.stop) for block in computed} - first_cut
    stages = {name.partition(".")[0] for name in stored(tmp_path)}
    assert 0 < sum(block.stop - block.start for block in computed) <= 0.6 * len(stages) * nodes


edges = st.sets(st.integers(1, 11)).map(lambda inner: [0, *sorted(inner), 12])


@given(st.lists(st.tuples(edges, st.sets(st.integers(0, 12))), min_size=2, max_size=4))
def test_any_mix_of_cuts_and_losses_gives_each_node_once(attempts):
    whole = joined([squares(None, Block(0, 12), 1)])
    with tempfile.TemporaryDirectory() as folder:
        for cuts, losses in attempts:
            assert joined(toy_executor(folder).map("stage", squares, cut(*cuts))) == whole
            for index, path in enumerate(sorted(Path(folder).glob("*.block"))):
                if index in losses:
                    path.write_bytes(b"") if index % 2 else path.unlink()


def test_half_a_stage_is_kept_as_far_as_the_cuts_agree(tmp_path, computed):
    toy_executor(tmp_path).map("stage", squares, cut(0, 2, 4, 6, 8))
    computed.clear()
    toy_executor(tmp_path).map("stage", squares, cut(0, 3, 6, 9, 12))
    assert [block.start for block in computed] == [6, 9]


def test_later_stages_are_redone_if_an_earlier_one_comes_out_otherwise(tmp_path):
    for offset in (0, 5):
        job = toy_executor(tmp_path)
        job.map("first", squares, cut(0, 2, payload=offset))
        second = job.map("second", squares, cut(0, 2, payload=offset))
        assert joined(second)["squares"] == [offset, offset + 1]
        (tmp_path / "first.0-2.block").unlink()


def test_damaged_blocks_alone_are_redone(tmp_path, computed):
    resumed(tmp_path)
    before = stored(tmp_path)
    names = sorted(before)[::5]
    good = before[names[0]]
    middle = len(before[names[3]]) // 2
    flipped = bytearray(before[names[3]])
    flipped[middle] ^= 1
    damage = [good[:-1], b"", good, flipped]
    for name, bad in zip(names, damage, strict=False):
        (tmp_path / name).write_bytes(bad)
    (tmp_path / MANIFEST).write_bytes(b'{"vers')
    computed.clear()
    assert resumed(tmp_path) == expected("bayes")
    assert len(computed) == len(damage)
    assert stored(tmp_path) == before


def one_cell_changed():
    aware = series().aware.copy()
    aware[tuple(np.argwhere(~aware)[-1])] = True
    return fr.Series(aware=aware, infected=series().infected, run=series().run)


def one_cell_hidden():
    aware = series().aware.astype(float)
    aware[tuple(np.argwhere(aware == 0)[-1])] = np.nan
    return fr.Series(aware=aware, infected=series().infected, run=series().run)


def cut_in_two_runs():
    run = series().run + (np.arange(series().steps) > 50)
    return fr.Series(aware=series().aware, infected=series().infected, run=run)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    resumed(folder)
    return folder


@pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")
@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (one_cell_changed, {}, "other data"),
        (one_cell_hidden, {}, "other data"),
        (cut_in_two_runs, {}, "other data"),
        (series, {"seed": 1}, "seed=0, not 1"),
        (series, {"directed": True}, "directed=False, not True"),
        (series, {"method": "meanfield"}, "method='bayes', not 'meanfield'"),
    ],
)
def test_another_job_is_refused_and_nothing_is_lost(finished, data, options, message):
    before = stored(finished), (finished / MANIFEST).read_bytes()
    with pytest.raises(fr.InputError, match=message):
        fr.reconstruct(data(), checkpoint=finished, **options)
    assert (stored(finished), (finished / MANIFEST).read_bytes()) == before


def test_blocks_of_a_later_revision_are_never_used(tmp_path, computed):
    toy_executor(tmp_path, 2).map("stage", squares, cut(0, 2))
    with pytest.raises(fr.InputError, match="revision 2 of the method"):
        toy_executor(tmp_path)
    (tmp_path / MANIFEST).unlink()
    toy_executor(tmp_path).map("stage", squares, cut(0, 2))
    assert len(computed) == 2


def spans_inherited(job):
    return [
        (stage, [p["span"].tolist() for p in parts]) for stage, parts in job.inherited().items()
    ]


@pytest.mark.parametrize("manifest", [None, b""])
@pytest.mark.parametrize("options", [{}, {"adapt": False}])
def test_a_later_revision_inherits_and_goes_on_beside(tmp_path, computed, options, manifest):
    for cuts in (cut(0, 1, 6), cut(0, 2, 4, 6)):
        old = toy_executor(tmp_path)
        old.map("z", squares, cuts)
        (tmp_path / "z.1-6.block").unlink(missing_ok=True)
    old.map("a", squares, cut(0, 2, 4, 6, payload=1))
    old.map("b", squares, cut(0, 6))
    (tmp_path / "a.2-4.block").write_bytes(b"torn")
    if manifest is not None:
        (tmp_path / MANIFEST).write_bytes(manifest)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for stop, work in ((3, 1), (6, 1), (6, 0)):
        computed.clear()
        job = toy_executor(tmp_path, 2, **options)
        assert spans_inherited(job) == [("z", [[0, 2], [2, 4], [4, 6]]), ("a", [[0, 2], [4, 6]])]
        assert joined(job.inherited()["a"])["squares"] == [1, 2, 17, 26]
        job.map("z", squares, cut(*range(0, stop + 1, 3), payload=7))
        assert len(computed) == work
    assert {path: path.read_bytes() for path in before} == before

    (tmp_path / "a.4-6.block").unlink()  # The new blocks came from another starting point.
    toy_executor(tmp_path, 2, **options).map("z", squares, cut(0, 3, 6))
    assert len(computed) == 2


@pytest.mark.parametrize(
    ("revision", "options", "message"),
    [(1, {"period": 7}, "period=the default, not 7"), (2, {"adapt": False}, "adapt=the default")],
)
def test_a_new_option_makes_another_job(tmp_path, revision, options, message):
    toy_executor(tmp_path, revision)
    with pytest.raises(fr.InputError, match=message):
        toy_executor(tmp_path, 2, **options)


def test_an_option_of_the_second_revision_holds_in_the_third(tmp_path):
    toy_executor(tmp_path, 2, adapt=False).map("stage", squares, cut(0, 2))
    assert spans_inherited(toy_executor(tmp_path, 3, adapt=False)) == [("stage", [[0, 2]])]
    with pytest.raises(fr.InputError, match="adapt=False, not the default"):
        toy_executor(tmp_path, 3)


def test_every_stage_of_the_version_1_fixture_is_inherited(tmp_path):
    shutil.copytree(Path(__file__).parent / "checkpoint-v1" / "bayes", tmp_path, dirs_exist_ok=True)
    job = json.loads((tmp_path / MANIFEST).read_text())
    stages = Checkpoint(tmp_path, data=job["data"], options=job["options"], revision=2).inherited
    assert len(stages) == 8
    assert [stage.rpartition("-")[2] for stage in stages] == list("12341234")


def test_a_stage_may_have_any_name(tmp_path, computed):
    names = ["flu", "Flu", "../flu", "a/b:c", "грипп" * 99, "\udc80"]
    for _ in range(2):
        job = toy_executor(tmp_path / "folder")
        for name in names:
            job.map(name, squares, cut(0, 2))
    assert len(computed) == len({name.lower() for name in stored(tmp_path / "folder")}) == 6


def test_an_edit_to_an_estimator_changes_the_code_version(tmp_path, monkeypatch):
    source = tmp_path / "bayes" / "moves.py"
    source.parent.mkdir()
    monkeypatch.setattr(fr, "__file__", str(tmp_path / "__init__.py"))
    versions = []
    for text in (b"SWEEPS = 1\n", b"SWEEPS = 1\r\n", b"SWEEPS = 2\n"):
        source.write_bytes(text)
        versions.append(identity.code_version.__wrapped__())
    assert versions[0] == versions[1] != versions[2]


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / MANIFEST).write_text(json.dumps({"version": checkpoint.VERSION + 1}))
    with pytest.raises(fr.InputError, match="newer fastrecon"):
        resumed(tmp_path)


@each_method
def test_version_1_opens_whole(tmp_path, computed, method):
    kept = Path(__file__).parent / "checkpoint-v1"
    shutil.copytree(kept / method, tmp_path, dirs_exist_ok=True)
    result = fr.reconstruct(fr.read_series(kept / "series.npz"), method=method, checkpoint=tmp_path)
    for name, layer in fr.read_result(kept / f"{method}.npz").layers.items():
        scores = result.layers[name].scores.toarray()
        assert np.allclose(scores, layer.scores.toarray(), atol=0.1 if method == "bayes" else 1e-8)
    for file in (kept / method).glob("*.block"):
        assert (tmp_path / file.relative_to(kept / method)).read_bytes() == file.read_bytes()
    # The old blocks of bayes are where its search starts, in place of the first screening.
    assert computed[0].payload.keys.size if method == "bayes" else not computed
    assert not any(block.payload.screened.any() for block in computed[:1])


def test_an_unusable_folder_is_refused_before_the_work(tmp_path, computed):
    (tmp_path / "file").write_text("mine")
    for place in (tmp_path / "file", tmp_path / "file" / "below", True, ""):
        with pytest.raises(fr.InputError, match="checkpoint"):
            resumed(place)
    assert not computed and (tmp_path / "file").read_text() == "mine"


def test_a_full_disk_is_named_and_keeps_the_earlier_blocks(tmp_path, monkeypatch, computed):
    expected("bayes")

    def open_on_small_disk(path, mode):
        if len(stored(tmp_path)) == 7:
            path.write_bytes(b"the first half")
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return open(path, mode)

    with monkeypatch.context() as patch:
        patch.setattr(shelf, "open", open_on_small_disk, raising=False)
        with pytest.raises(OSError, match=r"checkpoint in .* space left.*kept") as caught:
            resumed(tmp_path)
    assert caught.value.errno == errno.ENOSPC
    assert len(os.listdir(tmp_path)) == 1 + 7
    computed.clear()
    assert resumed(tmp_path) == expected("bayes")
    assert len(computed) == len(stored(tmp_path)) - 7
