"""Colours, words and scales that the Matplotlib pictures and the report share."""

import numpy as np
from numpy.typing import NDArray

from fastrecon.result import Layer

# After Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072b2"
GREEN = "#00875f"
ORANGE = "#e69f00"
RED = "#d5401e"
PURPLE = "#a8478a"
GREY = "#8b949e"
INK = "#1f2933"

LAYER_COLOURS = {"virtual": BLUE, "physical": GREEN}
STATE_COLOURS = {"aware": BLUE, "infected": GREEN}
MISTAKE_COLOURS = {"false": RED, "missed": PURPLE}

LAYER_MEANINGS = {"virtual": "who informs whom", "physical": "who infects whom"}
SCORE_NAMES = {"bayes": "probability of a link", "meanfield": "score (−η)"}

LONGEST_LABEL = 120
MOST_NODES_LABELLED = 40


def label_text(label: object, longest: int = LONGEST_LABEL) -> str:
    """A label as text. A long one loses its middle, since labels often differ only at the end."""
    text = str(label)
    tail = longest // 3
    return text if len(text) <= longest else f"{text[: longest - tail - 1]}…{text[-tail:]}"


def score_range(layer: Layer, link_scores: NDArray[np.float64]) -> tuple[float, float]:
    """The scores worth showing. A mean-field node with few flips can score far beyond them."""
    if layer.method == "bayes":
        return 0.0, 1.0
    positive = link_scores[link_scores > 0]
    typical = float(np.median(positive)) if len(positive) else 0.5
    return -typical, 2.5 * typical
