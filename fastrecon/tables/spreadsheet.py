"""Keeping labels as text in a CSV file that a spreadsheet opens."""

import re

# Apostrophes count too, so that a label which looks escaped survives the round trip.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@])")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(?:\.[0-9]+)?")


def escape_cell(label: object) -> str:
    """The label as text, behind an apostrophe if a spreadsheet would take it for a formula."""
    text = str(label)
    return f"'{text}" if _FORMULA.match(text) and not _NEGATIVE_NUMBER.fullmatch(text) else text


def unescape_cell(text: str) -> str:
    """Undo `escape_cell`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
