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

# Layers and states take these in turn. None is like the colours of mistakes and of thin data.
LAYER_COLOURS = (BLUE, GREEN, "#6a4fc1", "#8c5a2b", "#0b8fa3", "#6f7d00", "#12355b", "#66737f")
MISTAKE_COLOURS = {"false": RED, "missed": PURPLE}

SCORE_NAMES = {"bayes": "probability of a link", "meanfield": "score (−η)", "given": "given link"}

LONGEST_LABEL = 120


def colour(number: int) -> str:
    """The colour of the layer, or the state, at this position."""
    return LAYER_COLOURS[number % len(LAYER_COLOURS)]


def label_text(label: object, longest: int = LONGEST_LABEL) -> str:
    """A label as text. A long one loses its middle, since labels often differ only at the end."""
    text = str(label)
    tail = longest // 3
    return text if len(text) <= longest else f"{text[: longest - tail - 1]}…{text[-tail:]}"


def score_range(layer: Layer, link_scores: NDArray[np.float64]) -> tuple[float, float]:
    """The scores worth showing. A mean-field node with few flips can score far beyond them."""
    if layer.method != "meanfield":
        return 0.0, 1.0
    positive = link_scores[link_scores > 0]
    typical = float(np.median(positive)) if len(positive) else 0.5
    return -typical, 2.5 * typical
