"""The parts of a result that are written as tables: links, rates, and who infected whom."""

import csv
import io
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.io.atomic import atomic_write
from fastrecon.io.networks import edge_list
from fastrecon.io.networks.contents import FileLayer, NetworkFile
from fastrecon.io.series.writing import time_texts
from fastrecon.io.text import FilePath
from fastrecon.result import Result, link_table
from fastrecon.tables.spreadsheet import escape_cell

_ROWS_AT_ONCE = 1 << 16


def decided_links(result: Result, strengths: bool = False) -> NetworkFile:
    """The links with their scores, and perhaps their strengths, for any network format."""
    layers = []
    for number, (name, layer) in enumerate(result.layers.items(), 1):
        sources, targets, figures = link_table(layer)
        scores, further = figures.pop("score"), figures if strengths else {}
        layers.append(FileLayer(name, number, sources, targets, layer.directed, scores, further))
    notes = {
        f"{name}_status": one.diagnostics.status.tolist() for name, one in result.layers.items()
    }
    return NetworkFile(result.nodes, layers, notes)


def rates_as_csv(result: Result) -> str:
    """Each known rate of each node, under the header `rate,node,value,standard_error`."""
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(["rate", "node", "value", "standard_error"])
    labels = [escape_cell(node) for node in result.nodes]
    for name, values in result.rates.per_node(len(labels)).items():
        errors = result.rate_errors.get(name, np.full(len(labels), np.nan))
        for node in np.flatnonzero(~np.isnan(values)):
            error = f"{errors[node]:.4g}" if np.isfinite(errors[node]) else ""
            table.writerow([escape_cell(name), labels[node], f"{values[node]:.6g}", error])
    return text.getvalue()


def write_rates(result: Result, path: FilePath) -> None:
    with atomic_write(path) as file:
        file.write(_encoded(rates_as_csv(result)))


def write_attribution(columns: Mapping[str, NDArray[Any]], path: FilePath) -> None:
    """What `Result.attribute` gives, as CSV. The outside is an empty source."""

    @cache
    def label_cell(label: object) -> str:
        return "" if label is None else edge_list.text_cell(str(label))

    # All at once, so that every date has the same form.
    times, place = np.unique(columns["time"], return_inverse=True)
    time_cells = np.array(list(map(label_cell, time_texts(times))), object)

    def cells(name: str, rows: slice) -> list[str]:
        if name == "time":
            return time_cells[place[rows]].tolist()
        if name == "probability":
            return [f"{value:.6g}" for value in columns[name][rows].tolist()]
        values = columns[name][rows]
        return list(map(label_cell, values if values.dtype.kind in "mM" else values.tolist()))

    with atomic_write(path) as file:
        file.write(_encoded(",".join(columns) + "\n"))
        for first in range(0, len(place), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            lines = zip(*(cells(name, rows) for name in columns), strict=True)
            file.write(_encoded("".join(",".join(line) + "\n" for line in lines)))


def _encoded(text: str) -> bytes:
    return text.encode("utf-8", "backslashreplace")
