"""`fastrecon reconstruct`."""

from __future__ import annotations

import logging
import time
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import fastrecon as fr
from fastrecon.cli import console, inputs, options, outputs, summaries
from fastrecon.cli.options import FILE, given
from fastrecon.errors import InputError, require

SUMMARY = "Recover the networks from a series of recorded states, or from a list of events."
CONNECT_SECONDS = 10

_MODEL = ("method", "directed", "period", "max_lag", "adapt", "weighted", "positions", "pairs")
_RUNNING = ("seed", "threads", "memory", "checkpoint")
_KNOWN = ("network", "linked", "unlinked")


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s (SERIES | --events FILE | --state NAME=FILE...) [-o FILE]... [options]"
    options.add_threshold(parser, "the method decides")
    options.add_seed_and_threads(parser)
    outputs.add_result_outputs(parser, has_series=True)
    inputs.add_series(parser)

    group = parser.add_argument_group("the model")
    options.add_method(group)
    add = group.add_argument
    add("--directed", action="store_true", help="a link may act one way only")
    add("--period", type=options.whole_number(2), metavar="N", help="a known cycle, in steps")
    add("--max-lag", type=options.whole_number(1), metavar="N", help="the longest delay, in steps")
    add(
        "--no-adapt",
        dest="adapt",
        action="store_false",
        default=None,
        help="keep to the paper's assumptions: one step, and steady rates",
    )
    inputs.add_dynamics(group, "learned from the states")

    add = inputs.add_layer_choice(parser, "links that are known").add_argument
    add("--network", help="all of them: fit the rates, and say how well it fits", **FILE)
    add("--weighted", action="store_true", help="its links act in proportion to their weights")
    add("--linked", help="pairs that are surely linked; the rest are found", **FILE)
    add("--unlinked", help="pairs that surely are not", **FILE)
    add("--network-columns", help="as --columns, for these three files", **options.ROLES)

    add = parser.add_argument_group("what may bear on the links").add_argument
    add("--positions", help="each node's x and y, or latitude and longitude", **FILE)
    add(
        "--pairs",
        help="a number for each pair, such as a flow; may be repeated",
        **options.named("NAME=FILE"),
    )

    add = parser.add_argument_group("large jobs").add_argument
    add("--memory", metavar="SIZE", help="a budget such as 4GB")
    add(
        "--checkpoint",
        type=options.not_empty,
        metavar="DIR",
        help="keep finished work here; the same command goes on from there",
    )
    add(
        "--scheduler",
        type=options.not_empty,
        metavar="ADDRESS",
        help="run on this Dask scheduler's workers",
    )


def run(args: Namespace) -> None:
    from fastrecon.execution.resources import resolve_memory
    from fastrecon.summary import DOES_NOT_FIT, misfit_warnings, result_summary

    sources = _checked_files(args)
    resolve_memory(args.memory)  # A slip here should not wait for a long read.
    dynamics = inputs.read_dynamics(args)
    with console.noting_compilation(), _client(args.scheduler) as client:
        series = inputs.read_series(args)
        outputs.check_result_labels(
            args, series.nodes, dynamics.layers if dynamics else series.bits
        )
        chosen = given(args, *_MODEL, *_RUNNING) | _known_links(args, series, dynamics)
        if dynamics is not None:
            chosen["dynamics"] = dynamics
        warnings.filterwarnings("ignore", DOES_NOT_FIT)  # Given below, once for all layers.
        started = time.perf_counter()
        result = fr.reconstruct(series, client=client, progress=not args.quiet, **chosen)
        seconds = time.perf_counter() - started
    result = result.threshold(args.threshold) if args.threshold else result
    for warning in misfit_warnings(result):
        console.warn(warning)
    verb = "Fitted to" if args.network else "Reconstructed from"
    console.note(f"{verb} {summaries.describe_series(series)} in {seconds:.2f} s")
    console.note(result_summary(result, warned=True).partition("\n")[2])
    outputs.write_result_outputs(args, result, series=series, sources=sources)


def _checked_files(args: Namespace) -> list[str]:
    """The files to be read, once it is clear that no output would take the place of one."""
    from fastrecon.io.networks import files_of
    from fastrecon.io.results import holds_result

    known = list(given(args, *_KNOWN).values())
    if not known:
        reason = "is for --network, --linked or --unlinked, but none is named"
        options.refuse(args, [*inputs.LAYER_OPTIONS, "network_columns"], reason)
    sources = [*inputs.series_files(args), *known, *inputs.dynamics_files(args)]
    sources += [*given(args, "positions").values(), *(args.pairs or {}).values()]
    if args.series and holds_result(args.series):
        raise InputError(
            f"{args.series} holds a result, not a series: `fastrecon export` applies a new "
            "threshold to it, and writes its links or its report"
        )
    parts = [part for path in sources for part in files_of(path)]
    outputs.check_result_outputs(args, inputs=[*parts, *given(args, "checkpoint").values()])
    return sources


def _known_links(
    args: Namespace, series: fr.Series, dynamics: fr.Dynamics | None
) -> dict[str, Any]:
    from fastrecon.dynamics import PAPER

    dynamics = dynamics or PAPER.get(frozenset(series.bits))
    wanted = None if dynamics is None else dynamics.layers
    how = {"columns": args.network_columns, "directed": args.directed or None}
    return {
        option: inputs.read_network(path, args, wanted, **how)
        for option, path in given(args, *_KNOWN).items()
    }


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    distributed = require("distributed", "dask")
    with ExitStack() as cleanup:
        # Dask logs a lost connection with pages of traceback; the library raises it too.
        cleanup.callback(logging.disable, logging.root.manager.disable)
        logging.disable(logging.ERROR)
        try:
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address!r}: {error}") from error
        cleanup.callback(client.close)
        yield client
