"""The files that a command writes: checked before the work, and written after it."""

from __future__ import annotations

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from functools import partial
from os import PathLike
from typing import Any

import fastrecon as fr
from fastrecon.cli import console
from fastrecon.cli.options import FILE
from fastrecon.errors import InputError

Name = str | PathLike[str]

STANDARD_OUTPUT = "-"


def check_outputs(outputs: Iterable[Name], *, inputs: Iterable[Name] = ()) -> None:
    """Refuse an output that is an input, that is another output, or that cannot be written."""
    from fastrecon.io.atomic import check_writable

    taken = {_identity(path): f"it would overwrite the input {path}" for path in inputs}
    for path in outputs:
        if (identity := _identity(path)) in taken:
            raise InputError(f"cannot write {path}: {taken[identity]}")
        taken[identity] = f"another output, {path}, is the same file"
        check_writable(path)


def _identity(path: Name) -> Hashable:
    """The same for all names of a file, through links too."""
    try:
        found = os.stat(path)
    except OSError:
        return os.path.normcase(os.path.realpath(path))
    return found.st_dev, found.st_ino


def write_outputs(writers: Mapping[Name, Callable[[Name], None]]) -> None:
    """Call each writer on its path. One that fails does not cost the others their result."""
    problems = []
    for path, write in writers.items():
        try:
            write(path)
        except InputError as error:
            problems.append(str(error))
        except OSError as error:
            problems.append(f"cannot write {console.explained(error)}")
        else:
            console.note(f"Wrote {path}")
    if problems:
        raise InputError("; ".join(problems))


def add_result_outputs(parser: ArgumentParser, *, has_series: bool = False) -> None:
    add = parser.add_argument_group(
        "output",
        "Without -o or --rates, the links are printed as CSV; if they were given, the rates.",
    ).add_argument
    add(
        "-o",
        "--output",
        action="append",
        help="the whole result (.npz) or its links (.csv, .tsv, .edges, .mpx, .graphml, or - for "
        "standard output); may be repeated",
        **FILE,
    )
    add("--strengths", action="store_true", help="give the CSV of links their strengths and errors")
    add("--rates", help="each node's rates and their standard errors, as CSV", **FILE)
    add("--report", help="a self-contained HTML page about the result", **FILE)
    if has_series:
        add("--attribution", help="who may have infected whom, and how likely, as CSV", **FILE)
    else:
        parser.set_defaults(attribution=None)


def _link_files(args: Namespace) -> list[str]:
    return [path for path in args.output or () if path != STANDARD_OUTPUT]


def check_result_outputs(args: Namespace, *, inputs: Iterable[Name]) -> None:
    from fastrecon.io.networks import files_to_write

    if args.rates == STANDARD_OUTPUT and STANDARD_OUTPUT in (args.output or ()):
        raise InputError("standard output takes either the links or the rates, not both")
    if args.attribution == STANDARD_OUTPUT:
        raise InputError("--attribution needs the name of a file: it is not printed")
    others = [path for path in (args.rates, args.report, args.attribution) if path]
    if args.rates == STANDARD_OUTPUT:
        others.remove(STANDARD_OUTPUT)
    parts = [part for path in _link_files(args) for part in files_to_write(path)]
    check_outputs([*parts, *others], inputs=inputs)


def check_result_labels(
    args: Namespace, nodes: tuple[Hashable, ...], layers: Collection[str]
) -> None:
    from fastrecon.io.networks import check_labels

    for path in args.output or [STANDARD_OUTPUT]:
        check_labels(nodes, "the links as .csv" if path == STANDARD_OUTPUT else path, layers)


def write_result_outputs(args: Namespace, result: fr.Result, **page: Any) -> None:
    """The files first, so that a closed pipe does not cost them. `page` is for the report."""
    from fastrecon.io import result_tables as tables
    from fastrecon.io.results import links_as_csv

    if args.strengths and all(layer.strengths is None for layer in result.layers.values()):
        console.warn("this result has no strengths, so their columns are empty")
    save = partial(result.save, strengths=args.strengths)
    writers: dict[Name, Callable[[Name], None]] = dict.fromkeys(_link_files(args), save)
    if args.rates not in (None, STANDARD_OUTPUT):
        writers[args.rates] = lambda path: tables.write_rates(result, path)
    if args.report:
        writers[args.report] = lambda path: fr.plot.write_report(path, result, **page)
    if args.attribution:
        writers[args.attribution] = lambda path: tables.write_attribution(
            result.attribute(page["series"]), path
        )
    unasked = not args.output and not args.rates
    try:
        write_outputs(writers)
    finally:
        if args.rates == STANDARD_OUTPUT or (unasked and result.method == "given"):
            console.output(tables.rates_as_csv(result))
        elif unasked or STANDARD_OUTPUT in (args.output or ()):
            console.output(links_as_csv(result, args.strengths))
