"""One self-contained HTML page about a result: no script, and nothing to fetch."""

import os
from collections.abc import Iterable
from importlib.resources import files

from fastrecon import __version__
from fastrecon.drawing import expect, style
from fastrecon.errors import InputError
from fastrecon.io.atomic import atomic_write
from fastrecon.metrics import matched_truth
from fastrecon.network import Multiplex
from fastrecon.report import causes, links, spreading, trust
from fastrecon.report.markup import tint
from fastrecon.result import Result
from fastrecon.series import Series
from fastrecon.tables.messages import counted

Name = str | os.PathLike[str]

PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{title} · fastrecon</title>
<style>:root {{ {colours} }}
{tints}
{rules}</style></head>
<body><header><h1>{title}</h1><p>{summary}</p><nav>{contents}</nav></header>
<main>{body}</main>
<footer>Made by fastrecon {version}, with seed {seed}.</footer></body></html>
"""
COLOURS = style.MISTAKE_COLOURS | {
    "link": style.BLUE,
    "thin": style.ORANGE,
    "grey": style.GREY,
    "ink": style.INK,
}


def write_report(
    path: Name,
    result: Result,
    *,
    series: Series | None = None,
    truth: Multiplex | None = None,
    sources: Name | Iterable[Name] = (),
) -> None:
    """Write a page with the networks, the links, the rates, and how far to trust them.

    Parameters
    ----------
    path : path
        The HTML file.
    result : Result
    series : Series, optional
        The data behind the result. It adds their runs, gaps, unobserved cells and prevalence.
    truth : Multiplex, optional
        The true network. It adds the accuracy, and marks false and missed links.
    sources : path or paths
        The names of the files that were read.
    """
    _check(result, series, truth)
    truth = None if truth is None else matched_truth(result, truth)
    names = [sources] if isinstance(sources, str | os.PathLike) else sources
    parts = {
        "trust": ("How far to trust the links", trust.verdicts(result)),
        "accuracy": (
            "Against the true network",
            "" if truth is None else trust.accuracy(result, truth),
        ),
        "checks": ("The model and its checks", trust.checks(result, series)),
        "networks": ("The networks", links.networks(result, truth)),
        "nodes": ("Nodes that lack data", links.lacking_nodes(result)),
        "links": ("The links", links.links(result)),
        "spreaders": ("Who passed it on", causes.spreaders(result)),
        "groups": ("Hidden causes", causes.groups(result)),
        "pairs": ("What goes with a link", causes.pair_effects(result)),
        "rates": ("The rates", spreading.rates(result)),
        "data": ("What was read", spreading.data(result, series, list(map(str, names)))),
    }
    present = {key: part for key, part in parts.items() if part[1]}
    how = "rates fitted" if result.method == "given" else f"method {result.method}"
    kind = "directed" if result.directed else "undirected"
    page = PAGE.format(
        title=("Given" if result.method == "given" else "Reconstructed")
        + " network"
        + "s" * (len(result.layers) > 1),
        summary=f"{counted(len(result.nodes), 'node')} · "
        f"{counted(result.steps, 'step')} · {kind} · {how}",
        colours=" ".join(f"--{name}: {colour};" for name, colour in COLOURS.items()),
        tints=" ".join(
            f".{tint(number)} {{ --layer: {colour}; }}"
            for number, colour in enumerate(style.LAYER_COLOURS)
        ),
        rules=files("fastrecon.report").joinpath("report.css").read_text("utf-8"),
        contents="".join(f'<a href="#{key}">{key.title()}</a>' for key in present),
        body="\n".join(
            f'<section id="{key}"><h2>{heading}</h2>{body}</section>'
            for key, (heading, body) in present.items()
        ),
        version=__version__,
        seed=result.seed,
    )
    with atomic_write(path) as file:
        # A file name that is not valid Unicode holds surrogates.
        file.write(page.encode("utf-8", "backslashreplace"))


def _check(result: Result, series: Series | None, truth: Multiplex | None) -> None:
    expect(result, Result, "a Result")
    expect(series, Series | None, "a Series as series")
    expect(truth, Multiplex | None, "a Multiplex or a Duplex as truth")
    if series is not None and (len(series.nodes), series.steps) != (
        len(result.nodes),
        result.steps,
    ):
        raise InputError(
            f"the result came from {len(result.nodes):,} nodes and {result.steps:,} steps, "
            f"but this series has {len(series.nodes):,} and {series.steps:,}"
        )
