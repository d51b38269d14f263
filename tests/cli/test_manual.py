"""Every `fastrecon` command in the README and the manual runs, on small files with dates.

A page's commands run in order in one folder. An input that no earlier one wrote is made from the
command's own options.
"""

import re
import shlex
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastrecon as fr
from fastrecon.cli import build_parser, main
from tests.test_docs import FENCE, PAGES, read

NODES = [f"place{k}" for k in range(8)]
STEPS = 240
NETWORK = fr.Multiplex(
    {"physical": fr.random_duplex(nodes=8, degrees=(2, 3), seed=1).physical}, nodes=NODES
)
# What the manual's commands would take too long with.
LARGEST = {"--steps": 600, "--nodes": 12}


def commands(text):
    """The arguments of each command, up to any pipe, redirection or comment."""
    found = []
    for block in FENCE.finditer(text):
        lines = block["code"].replace("\\\n", " ").splitlines()
        for line in lines if block["language"] in ("sh", "bash", "shell", "console") else ():
            if match := re.match(r"\s*(?:\$ )?(?:\w+=\S* )*(?:python3? -m )?fastrecon (.*)", line):
                words = shlex.split(match[1], comments=True)
                ends = [k for k, word in enumerate(words) if word in ("|", ">", "2>", "&&", "&")]
                found.append(words[: min(ends, default=None)])
    return found


def first(names):
    return names[0] if isinstance(names, list) else names


def long_table(args):
    """A row for each node and week, under the names that the options use."""
    states = fr.simulate(NETWORK, steps=STEPS, outside=0.02, seed=1).infected.astype(int)
    cells = states * np.random.default_rng(0).integers(1, 4, states.shape)
    if args.above or args.below:
        level = 0 if "median" in (args.above, args.below) else float(args.above or args.below)
        cells = level + cells if args.above else level + 1 - 2 * cells
    elif not (args.counts or args.recurring):
        cells = states
    dates = pd.date_range("2019-01-06", periods=STEPS, freq="7D")
    frame = pd.DataFrame(cells.cumsum(axis=0) if args.cumulative else cells, dates, NODES)
    frame = frame.stack().rename_axis(["time", "node"]).reset_index(name="state")
    frame["time"] = frame.time.dt.strftime(args.date_format or "%Y-%m-%d")
    return frame


def events_table(args):
    frame, roles = long_table(args), args.columns or {}
    if args.recurring:
        frame = frame.loc[frame.index.repeat(frame.state)]
        return frame.assign(run=frame.index * 2 // (STEPS * len(NODES)))[["run", "node", "time"]]
    if "state" in roles:
        return frame
    frame = frame.assign(run=frame.index // (12 * len(NODES)))
    frame = frame.assign(end=frame.time.shift(-len(NODES))).query("state > 0")
    return frame.drop_duplicates(["run", "node"])[["run", "node", "time", *{"end"} & set(roles)]]


def write_recording(path, args):
    is_listed = args.events or args.recurring
    frame = events_table(args) if is_listed else long_table(args)
    roles = {"run" if role == "cascade" else role: n for role, n in (args.columns or {}).items()}
    if not (is_listed or roles.get("node") or args.where or path.endswith(".npz")):
        frame = frame.pivot_table("state", "time", "node", sort=False)
        frame = frame.T.reset_index() if args.node_by_time else frame.reset_index()
    for role, names in roles.items():
        if role == "ignore" or isinstance(names, list):
            frame = frame.assign(**dict.fromkeys(names[role != "ignore" :], "x"))
        if role != "ignore" and names:
            is_state = role not in ("node", "time", "run", "end")
            frame[first(names)] = frame["state" if is_state else role]
    used = {"state" if role not in frame else role for role in roles.keys() - {"ignore"}}
    frame = frame.drop(columns=list(used & set(frame) - set(map(first, roles.values()))))
    for column, values in (args.where or {}).items():
        if column not in frame:
            frame[column] = "kept" if callable(values) else values[0]
    if path.endswith(".npz"):
        fr.read_series(frame).save(path)
    elif path.endswith(".parquet"):
        frame.to_parquet(path)
    elif path.endswith(".xlsx"):
        frame.to_excel(path, sheet_name=args.sheet or "data", index=False)
    else:
        frame.to_csv(path, sep="\t" if ".tsv" in path else ",", index=False)


def write_network(path, args):
    chosen = [*(args.virtual or ()), *(args.physical or ()), *(args.layer or {}).values()]
    layers = ",".join(chosen).split(",") if chosen else ["physical"]
    fr.Multiplex(dict.fromkeys(layers, NETWORK.layers["physical"]), nodes=NODES).save(path)


def write_result(path, _):
    series = fr.simulate(NETWORK, steps=STEPS, outside=0.02)
    dates = pd.date_range("2019-01-06", periods=STEPS)
    dated = fr.Series(infected=series.infected, nodes=NODES, time=dates, run=series.run)
    fr.reconstruct(dated).save(path)


def write_positions(path, _):
    places = np.random.default_rng(0).uniform(40, 45, (len(NODES), 2))
    pd.DataFrame(places, NODES, ["latitude", "longitude"]).rename_axis("node").to_csv(path)


def write_pairs(path, _):
    flows = np.random.default_rng(0).integers(1, 99, (len(NODES), len(NODES)))
    frame = pd.DataFrame(flows, NODES, NODES).stack().rename_axis(["source", "target"])
    frame.reset_index(name="weight").query("source != target").to_csv(path, index=False)


def write_inputs(args, text):
    def write_dynamics(path, _):
        (block, *_) = (b for b in FENCE.finditer(text) if path.endswith("." + b["language"]))
        Path(path).write_text(block["code"], "utf-8")

    def write_outside(path, _):
        Path(path).write_text("outside\n" + "0.01\n" * LARGEST["--steps"], "utf-8")

    writers = {
        **dict.fromkeys(["series", "events", "aware", "infected", "recovered"], write_recording),
        **dict.fromkeys(["network", "linked", "unlinked"], write_network),
        "state": write_recording,
        "result": write_result,
        "positions": write_positions,
        "pairs": write_pairs,
        "dynamics": write_dynamics,
        "outside": write_outside,
    }
    for option, write in writers.items():
        given = getattr(args, option, None)
        for path in given.values() if isinstance(given, dict) else [given]:
            if isinstance(path, str) and Path(path).suffix and not Path(path).exists():
                Path(path).parent.mkdir(parents=True, exist_ok=True)
                (write_result if "result" in path else write)(path, args)


def within_reach(words, cleanup):
    """With small sizes, and with a scheduler of the test's own in the place of any other."""
    for flag, largest in LARGEST.items():
        if flag in words or words[0] == "demo" or (words[0], flag) == ("simulate", "--steps"):
            words = [*words, flag, str(largest)]
    if "--scheduler" in words:
        distributed = pytest.importorskip("distributed")
        options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
        cluster = distributed.LocalCluster(n_workers=1, processes=False, **options)
        words = list(words)
        words[words.index("--scheduler") + 1] = cleanup.enter_context(cluster).scheduler_address
    return words


@pytest.mark.parametrize("page", [p for p in PAGES if commands(read(p))], ids=lambda p: p.name)
def test_commands_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    made_for = {}
    for words in commands(read(page)):
        args = build_parser().parse_args(words)
        # One name may stand for another kind of table in a later example.
        for path in filter(None, (getattr(args, name, None) for name in ("series", "events"))):
            if path in made_for or not Path(path).exists():
                Path(path).unlink(missing_ok=True)
                made_for[path] = words
        write_inputs(args, read(page))
        with ExitStack() as cleanup:
            assert main(within_reach(words, cleanup)) == 0, (words, capsys.readouterr().err)
        outputs = [*(getattr(args, "output", None) or ()), getattr(args, "report", None)]
        for path in filter(None, outputs):
            assert path == "-" or Path(path).stat().st_size > 0
            made_for.pop(path, None)


def test_commands_are_found_however_they_are_written():
    page = (
        "fastrecon reads\n```sh\npip install fastrecon\n$ fastrecon demo | head\n"
        "python -m fastrecon export \\\n  'a b.npz'  # again\n```\n"
    )
    assert commands(page) == [["demo"], ["export", "a b.npz"]]
    assert commands(read(PAGES[0]))
