"""Series and accuracy as plain text."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fastrecon.metrics import Accuracy, Metrics
    from fastrecon.series import Series

_MEASURES = {
    "auroc": "AUROC",
    "aupr": "AUPR",
    "success_rate": "success",
    "precision": "precision",
    "recall": "recall",
    "f1": "F1",
}


def describe_series(series: Series) -> str:
    names = ", ".join([*series.bits, *series.sparse_counts])
    return f"{series.steps:,} steps of {len(series.nodes):,} nodes ({names})"


def accuracy_table(rows: Mapping[str, Accuracy]) -> str:
    table: list[Sequence[str]] = [("layer", *_MEASURES.values())]
    for name, accuracy in rows.items():
        values = (getattr(accuracy, measure) for measure in _MEASURES)
        table.append((name, *("n/a" if math.isnan(one) else f"{one:.4f}" for one in values)))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = (
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table
    )
    return "".join(line + "\n" for line in lines)


def accuracy_record(layers: Mapping[str, Metrics]) -> dict[str, Any]:
    """The measures of each layer, for JSON, which has null but no NaN."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        return None if math.isnan(value) else value

    return {name: plain(metrics.as_dict()) for name, metrics in layers.items()}
