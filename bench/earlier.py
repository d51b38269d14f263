"""Running a job with this checkout and with an earlier commit."""

import io
import json
import os
import subprocess
import sys
import tarfile

import numpy as np

from bench.machine import ROOT


def checked_out(commit, folder):
    archive = subprocess.check_output(["git", "archive", commit, "fastrecon"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def run(folder, *arguments, **environment):
    environment = {**os.environ, "PYTHONPATH": str(folder), **environment}
    return subprocess.check_output([sys.executable, *arguments], cwd=folder, env=environment)


def saved(file, case, **options):
    """A case of one layer, for `figures_of`."""
    np.savez(
        file,
        states=np.packbits(case.series.infected, axis=0),
        run=case.series.stretches.run.repeat(case.series.stretches.lengths),
        links=np.array(case.network.physical.nonzero()),
        options=json.dumps(case.options | options),
    )
    return file


def figures_of(folder, files):
    return json.loads(run(folder, ROOT / "bench" / "given_job.py", *files))
