"""Pieces of HTML. Users' text enters a page through `typed` or `plain`, and no other way."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from math import floor, isfinite, log10

from fastrecon.drawing.style import LAYER_COLOURS, LONGEST_LABEL, label_text

MOST_ROWS_UNSCROLLED = 12


def plain(label: object, longest: int = LONGEST_LABEL) -> str:
    """A label as HTML text."""
    return escape(label_text(label, longest))


def typed(text: object, longest: int = LONGEST_LABEL) -> str:
    """Text shown as it was typed: its spaces kept, and its writing direction kept to itself."""
    return f"<bdi>{plain(text, longest)}</bdi>"


def with_error(value: float, error: float) -> str:
    """A value and its standard error, to the error's second figure. NaN is unknown."""
    if not isfinite(value):
        return "–"
    if not (isfinite(error) and error > 0):
        return f"{value:.3g}"
    decimals = min(max(0, 1 - floor(log10(error))), 9)
    return f"{value:,.{decimals}f} ± {error:,.{decimals}f}"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], *, words: int = 1) -> str:
    """A table of HTML cells: `words` columns of text, and then figures, aligned right."""
    lines = ["<tr><td>" + "<td>".join(row) for row in rows]
    scrolls = ' long" tabindex="0' if len(lines) > MOST_ROWS_UNSCROLLED else ""
    return (
        f'<div class="table{scrolls}"><table class="words-{words}">'
        f"<thead><tr><th>{'<th>'.join(headings)}</thead><tbody>{''.join(lines)}</table></div>"
    )


def columns(parts: Iterable[str]) -> str:
    """Parts side by side, or stacked on a narrow screen. Empty ones are left out."""
    cells = "".join(f"<div>{part}</div>" for part in parts if part)
    return cells and f'<div class="columns">{cells}</div>'


def facts(named: Mapping[str, str]) -> str:
    """A list of names and values, in HTML, without the empty ones."""
    return f"<dl>{''.join(f'<dt>{name}<dd>{fact}' for name, fact in named.items() if fact)}</dl>"


def tint(number: int) -> str:
    """The CSS class that colours the layer at this position. A layer's name is never a class."""
    return f"tint-{number % len(LAYER_COLOURS)}"


def panels(parts: Iterable[tuple[str, str, str]]) -> str:
    """A panel for each layer, from its (name, caption, body). An empty body leaves it out."""
    return columns(
        f'<div class="{tint(number)}"><h3>{typed(name)} <small>{caption}</small></h3>{body}</div>'
        for number, (name, caption, body) in enumerate(parts)
        if body
    )


def note(text: str) -> str:
    return f'<p class="note">{text}</p>'


def legend(entries: Iterable[tuple[str, str]]) -> str:
    """Swatches, each (CSS class, meaning)."""
    keys = (f'<span><i class="{kind}"></i>{meaning}</span>' for kind, meaning in entries)
    return f'<p class="legend">{"".join(keys)}</p>'
