"""Imports point one way, as docs/architecture.md lists them."""

import ast
from pathlib import Path

import fastrecon

ROWS = [
    {"arrays", "kernels", "errors"},
    {"tables"},
    {"covariates", "dynamics", "network", "options", "rates", "series", "states"}
    | {"checks", "result", "summary"},
    {"channels", "quantities", "noise", "relations"},
    {"execution", "model"},
    {"answers", "diagnostics"},
    {"bayes", "meanfield"},
    {"fitting"},
    {"assembly", "reconstruction", "simulation", "generators"},
    {"io", "drawing", "plot", "report", "metrics", "precompile"},
    {"cli", "__init__", "__main__"},
]
# These load what they need when they are called.
LOADING = ("save", "verdict", "predict", "attribute", "_contents_of_file")
RANK = {name: rank for rank, row in enumerate(ROWS) for name in row}


def imported_parts(tree):
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("fastrecon."):
            yield node.module.split(".")[1]
        elif not (isinstance(node, ast.FunctionDef) and node.name in LOADING):
            yield from imported_parts(node)


def test_no_import_points_up():
    root = Path(fastrecon.__file__).parent
    imports = {
        (path.relative_to(root).parts[0].removesuffix(".py"), part)
        for path in root.rglob("*.py")
        for part in imported_parts(ast.parse(path.read_text(encoding="utf-8")))
    }
    assert ("bayes", "kernels") in imports
    assert {(user, used) for user, used in imports if RANK[used] > RANK[user]} == set()
    assert not imports & {("bayes", "meanfield"), ("meanfield", "bayes")}
