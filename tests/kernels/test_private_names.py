"""What Numba and llvmlite do not promise to keep is used in `kernels/` alone."""

import re
from pathlib import Path

import fastrecon

PRIVATE = re.compile(r"\bllvmlite\b|\bnumba\.(core|misc|np|cpython)\b|@intrinsic|@emitted")


def test_private_names_stay_in_kernels():
    root = Path(fastrecon.__file__).parent
    users = [path for path in root.rglob("*.py") if PRIVATE.search(path.read_text("utf-8"))]
    assert {path.parent for path in users} == {root / "kernels"}
