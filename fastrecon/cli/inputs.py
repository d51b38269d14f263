"""The options that say how to read a series, a network or a model, and the reading itself."""

from __future__ import annotations

import json
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Collection, Hashable, Sequence
from typing import Any

import fastrecon as fr
from fastrecon.cli import options
from fastrecon.cli.options import FILE, given
from fastrecon.errors import InputError

NETWORK_FORMATS = ".npz, .csv, .tsv, .edges, .mpx or .graphml"
LAYER_OPTIONS = ("virtual", "physical", "layer")

_STATE_FILES = ("aware", "infected", "recovered")
_ANY_TABLE = ("step", "columns", "date_format", "sheet", "encoding", "missing", "where")
_STATES_ONLY = ("node_by_time", "above", "below", "counts", "cumulative", "blank")
_EVENTS_ONLY = ("start", "end", "recurring")


def add_series(parser: ArgumentParser) -> None:
    parser.add_argument(
        "series",
        nargs="?",
        type=options.not_empty,
        metavar="SERIES",
        help="a table of states or counts (text, Parquet, xlsx, .npy, .mat), or a saved .npz",
    )
    add = parser.add_argument_group("in place of SERIES").add_argument
    add(
        "--events",
        help="adoptions (cascade,node,time), changes (time,node,state), or --recurring events",
        **FILE,
    )
    for state in _STATE_FILES:
        add(f"--{state}", help=f"who is {state}", **FILE)
    add(
        "--state",
        help="who is in a state of any name; may be repeated",
        **options.named("NAME=FILE"),
    )

    group = parser.add_argument_group("reading the series")
    level = group.add_mutually_exclusive_group().add_argument
    level("--counts", action="store_true", default=None, help="the cells are counts, and stay so")
    level("--above", metavar="X", help='active means above this number, or its own "median"')
    level("--below", metavar="X", help="or below it")
    add = group.add_argument
    add(
        "--recurring",
        action="store_true",
        default=None,
        help="a node has any number of events: cases, alarms, spikes, posts",
    )
    add("--cumulative", action=BooleanOptionalAction, help="whether the cells are running totals")
    add("--blank", metavar="0", help="empty cells and absent rows mean 0")
    add(
        "--missing",
        action="extend",
        type=options.codes,
        metavar="CODE,...",
        help='further cells that mean "not observed", such as X or -999',
    )
    add(
        "--where", help="keep only these rows; != leaves them out; may be repeated", **options.WHERE
    )
    add("--columns", help="which column is which, such as node=person,time=wave", **options.ROLES)
    add("--node-by-time", action=BooleanOptionalAction, help="whether a row is a node, not a step")
    add("--step", metavar="TIME", help='the time that one step takes, such as 0.5 or "7 days"')
    add(
        "--start",
        metavar="TIME",
        help="when the events' recording began (default: each cascade's first event)",
    )
    add("--end", metavar="TIME", help='when it ended, or "common" (default: at the last one)')
    add("--date-format", metavar="PATTERN", help="of the time column, such as %%d/%%m/%%Y")
    add("--sheet", metavar="NAME", help="the worksheet, or the variable of a .mat or .npz file")
    add("--encoding", metavar="NAME", help="of a text file that is not UTF-8")


def series_files(args: Namespace) -> list[str]:
    """The files that hold the series. An option that would be ignored is refused."""
    by_state = list(_state_files(args).values())
    ways = {"SERIES": args.series, "--events": args.events, "a file for each state": by_state}
    if len(named := [way for way, value in ways.items() if value]) > 1:
        raise InputError(f"give either {named[0]} or {named[1]}, not both")
    if not named:
        raise InputError("name the data: SERIES, --events FILE, or a file for each state")
    if args.events or (args.recurring and args.series):
        options.refuse(args, _STATES_ONLY, "is for a table of states, not for --events")
    else:
        options.refuse(args, _EVENTS_ONLY, "is for --events FILE, but none is named")
    return by_state or [args.series or args.events]


def _state_files(args: Namespace) -> dict[str, str]:
    return options.merged(given(args, *_STATE_FILES), args.state)


def read_series(args: Namespace) -> fr.Series:
    if args.events or args.recurring:
        return fr.read_events(args.events or args.series, **given(args, *_ANY_TABLE, *_EVENTS_ONLY))
    how = given(args, *_ANY_TABLE, *_STATES_ONLY)
    return fr.read_series(args.series, states=_state_files(args) or None, **how)


def add_layer_choice(parser: ArgumentParser, title: str) -> Any:
    group = parser.add_argument_group(
        title,
        "A layer L is a name or a number; several, with commas between them, are merged. A file "
        "with one layer, or with layers that already have the right names, needs no option.",
    )
    group.add_argument("--virtual", action="append", metavar="L,L", help="who can inform whom")
    group.add_argument("--physical", action="append", metavar="L,L", help="who can infect whom")
    group.add_argument(
        "--layer", help="a layer of any name; may be repeated", **options.named("NAME=L,L")
    )
    return group


def add_network_reading(parser: ArgumentParser) -> None:
    add = add_layer_choice(parser, "reading NETWORK").add_argument
    add("--columns", help="which column is which, such as source=ego,target=alter", **options.ROLES)
    add(
        "--directed",
        action=BooleanOptionalAction,
        help="whether links act one way only (default: as the file says, or else not)",
    )
    add("--encoding", metavar="NAME", help="of a text file that is not UTF-8")


def read_network(
    path: str, args: Namespace, wanted: Collection[str] | None, **how: Any
) -> fr.Multiplex:
    """The layers that the options choose, or else the `wanted` ones, if those are known."""
    from fastrecon.network import LAYER_NAMES

    how = given(args, "encoding", "columns", "directed") | how
    how = {name: value for name, value in how.items() if value is not None}
    if chosen := options.merged(given(args, "virtual", "physical"), args.layer):
        return fr.read_multiplex(path, layers=chosen, **how)
    if wanted is not None and set(wanted) <= set(LAYER_NAMES):
        return fr.read_duplex(path, **how)
    return fr.read_multiplex(path, **how)


def add_dynamics(parser: Any, default: str) -> None:
    parser.add_argument(
        "--dynamics",
        type=options.not_empty,
        metavar="MODEL",
        help=f"uau-sis, sis, si, sir, sirs, or a .toml or .json file (default: {default})",
    )


def dynamics_files(args: Namespace) -> list[str]:
    is_file = args.dynamics and args.dynamics.lower().endswith((".toml", ".json"))
    return [args.dynamics] if is_file else []


def read_dynamics(args: Namespace) -> fr.Dynamics | None:
    import tomllib

    from fastrecon.dynamics import BUILT_IN
    from fastrecon.io.text import read_text

    name = args.dynamics
    if not dynamics_files(args):
        if name is not None and name.lower() not in BUILT_IN:
            choices = ", ".join(BUILT_IN)
            raise InputError(f"--dynamics takes {choices}, or a .toml or .json file, not {name!r}")
        return name and BUILT_IN[name.lower()]
    text = read_text(name)
    try:
        return fr.Dynamics(json.loads(text) if name.lower().endswith("n") else tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: {error}") from None


def labels(texts: Sequence[str], nodes: Sequence[Hashable]) -> list[Hashable]:
    """The nodes that these texts name. An unknown one is left for the library to refuse."""
    known = {str(node): node for node in nodes}
    names = (part for text in texts for part in ([text] if text in known else text.split(",")))
    return [known.get(name, known.get(name.strip(), name)) for name in names]
