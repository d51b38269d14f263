"""`fastrecon demo`."""

import json
import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

import fastrecon as fr
from fastrecon.cli import console, options, summaries
from fastrecon.cli.outputs import check_outputs, write_outputs
from fastrecon.errors import InputError

SUMMARY = "Hide a random network behind simulated data, recover it, and score the result."

# The prefix keeps a user's own series.npz safe from `--out .`.
_FILES = ("demo-network.npz", "demo-series.npz", "demo-result.npz", "demo-links.csv", "report.html")


def add_arguments(parser: ArgumentParser) -> None:
    add, count = parser.add_argument, options.whole_number
    add(
        "--out",
        type=options.not_empty,
        default="fastrecon-demo",
        metavar="DIR",
        help="the folder for the report and the data (default %(default)s)",
    )
    options.add_method(parser)
    add("--nodes", type=count(7), default=100, metavar="N", help="default %(default)s")
    add("--steps", type=count(2), default=10_000, metavar="N", help="default %(default)s")
    options.add_seed_and_threads(parser)
    add("--json", action="store_true", help="print JSON rather than a table")


def run(args: Namespace) -> None:
    paths = [Path(args.out, name) for name in _FILES]
    try:
        Path(args.out).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        problem = console.explained(error)
        raise InputError(f"cannot make the folder {problem}; name another with --out") from error
    check_outputs(paths)

    network = fr.random_duplex("er", args.nodes, seed=args.seed)
    console.note(repr(network))
    shared = {"seed": args.seed, "threads": args.threads, "progress": not args.quiet}
    with console.noting_compilation() as compiled:
        simulate, reconstruct = fr.simulate, fr.reconstruct  # Imported before the clock starts.
        started = time.perf_counter()
        series = simulate(network, steps=args.steps, **shared)
        simulated = time.perf_counter()
        result = reconstruct(series, method=args.method, **shared)
        seconds = {"simulate": simulated - started, "reconstruct": time.perf_counter() - simulated}
    layers = fr.evaluate(result, network)

    writers = [network.save, series.save, result.save, result.save]
    writers.append(lambda path: fr.plot.write_report(path, result, series=series, truth=network))
    write_outputs(dict(zip(paths, writers, strict=True)))
    if args.json:
        record = summaries.accuracy_record(layers) | {"seconds": seconds}
        console.output(json.dumps(record, indent=2) + "\n")
        return
    verdicts = ", ".join(f"{name} {one.verdict.grade}" for name, one in result.layers.items())
    console.output(
        f"Simulated {summaries.describe_series(series)} in {seconds['simulate']:.2f} s\n"
        f"Reconstructed both layers ({args.method}) in {seconds['reconstruct']:.2f} s\n"
        f"These times include {'compiling' if compiled else 'loading'} the kernels.\n\n"
        f"{summaries.accuracy_table(layers)}\n"
        f"Verdict, without the truth: {verdicts}\nReport: {paths[-1]}\n"
    )
