"""Pictures of series, networks and results.

`write_report` needs nothing extra. The functions that take an `ax` need Matplotlib.
"""

from fastrecon.drawing.scene import layout
from fastrecon.plot.curves import precision_recall, prevalence, roc
from fastrecon.plot.graphs import networks
from fastrecon.plot.separation import score_histogram, scores
from fastrecon.report.page import write_report

__all__ = [
    "layout",
    "networks",
    "precision_recall",
    "prevalence",
    "roc",
    "score_histogram",
    "scores",
    "write_report",
]
