"""Jobs that release 0.2.0 began, and whose last stages were then deleted. Never replace them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import fastrecon as fr
from fastrecon.execution.checkpoint import MANIFEST, Checkpoint

KEPT = Path(__file__).parent / "checkpoint-v2"
JOBS = {"meanfield": "plain", "bayes-plain": "plain", "bayes-season": "season"}


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")
@pytest.mark.parametrize("job", JOBS)
def test_an_unfinished_job_goes_on_to_the_right_links(tmp_path, job):
    shutil.copytree(KEPT / job, tmp_path, dirs_exist_ok=True)
    series, before = fr.read_series(KEPT / f"{JOBS[job]}.npz"), files_in(KEPT / job)
    result = fr.reconstruct(series, method=job.partition("-")[0], checkpoint=tmp_path)
    with np.load(KEPT / "links.npz") as links:
        for name, layer in result.layers.items():
            np.testing.assert_array_equal(layer.adjacency.toarray(), links[name])
    assert ("drive" in result.physical.checks.adaptations) == (job == "bayes-season")
    assert before.items() <= files_in(tmp_path).items()
    assert len(list(tmp_path.rglob("*.block"))) > len(before) - 1


@pytest.mark.parametrize("job", JOBS)
def test_a_later_revision_inherits_every_stage(tmp_path, job):
    shutil.copytree(KEPT / job, tmp_path, dirs_exist_ok=True)
    found = json.loads((tmp_path / MANIFEST).read_text())
    later = Checkpoint(tmp_path, data=found["data"], options=found["options"], revision=99)
    assert set(later.inherited) == {path.name.split(".")[0] for path in tmp_path.glob("*.block")}
