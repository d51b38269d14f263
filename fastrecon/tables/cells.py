"""What the cells of a table mean.

Each cell becomes a code of one byte. The low half holds flags: the state is on, or unobserved,
and the same for the second state of a label such as AS, or for R. The high half is the cell's
notation.
"""

import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.kernels.bits import Bits
from fastrecon.tables.messages import shown
from fastrecon.tables.packed import StateBits

Codes = NDArray[np.uint8]

# The states that have a keyword and letters of their own; the first two are the paper's layers.
STATES = ("aware", "infected", "recovered")
LAYERS = STATES[:2]
ON, GAP, SECOND_ON, SECOND_GAP = FLAGS = (1, 2, 4, 8)
PLAIN, MINUS, AWARENESS, INFECTION, JOINT, UNOBSERVED, INVALID = range(0, 7 << 4, 1 << 4)
MISSING = UNOBSERVED | GAP | SECOND_GAP
# An empty cell that was said to mean 0, which goes with any notation.
FILLED = UNOBSERVED

JOINT_LABELS = {
    JOINT | aware | infected: first + second
    for first, aware in (("U", 0), ("A", ON), ("?", GAP))
    for second, infected in (("S", 0), ("I", SECOND_ON), ("?", SECOND_GAP))
    if first + second != "??"
}
_SPELLINGS = {
    PLAIN: "false f no n falsch faux falso nein non",
    PLAIN | ON: "true t yes y wahr vrai verdadero vero ja oui sí",
    AWARENESS: "u unaware",
    AWARENESS | ON: "a aware",
    INFECTION: "s susceptible",
    INFECTION | ON: "i infected infectious",
    INFECTION | SECOND_ON: "r recovered removed resistant immune",
    MISSING: "na n/a #n/a <na> nan nat null none missing ? ??",
    **{code: label.lower() for code, label in JOINT_LABELS.items()},
}
_WORDS = {"": MISSING} | {word: code for code, text in _SPELLINGS.items() for word in text.split()}
_NUMBERS: dict[Any, int] = {0: PLAIN, 1: PLAIN | ON, -1: MINUS}
_ALL_CODES = sorted({*_SPELLINGS, MINUS, INVALID})
_NUMBER = re.compile(r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:e[+-]?[0-9]+)?")
GROUPED = re.compile(r"-?[1-9][0-9]{0,2}([.,' ’])[0-9]{3}(?:\1[0-9]{3})*")
GROUPED_FRACTION = re.compile(
    r"([+-]?[1-9][0-9]{0,2}([.,' ’])[0-9]{3}(?:\2[0-9]{3})*)(?!\2)([.,][0-9]+)?"
)
# Python prints a member of an enum as State.INFECTED.
_ENUM = re.compile(r"^[a-z_]{2,}\.(?=[a-z]+$)")
_FOR_NUMBERS = (
    "for counts or measurements, pass above= or below= (--above), or keep counts as they are with "
    "counts=True (--counts)"
)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff")) | {ord("−"): "-"}


def folded(cell: object) -> str:
    """A cell's text without regard to case, spacing, letter width or a closing full stop."""
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE)
    return " ".join(text.casefold().split()).removesuffix(".")


def as_number(text: str) -> int | float | None:
    """Folded text as a number, with a decimal point or comma."""
    if len(text) > 100 or not _NUMBER.fullmatch(text):
        return None
    return int(text) if text.lstrip("+-").isdigit() else float(text.replace(",", "."))


def as_grouped_number(text: str) -> int | float | None:
    """`as_number`, and also where digits are grouped beyond doubt: 1.234,5 and 1 234."""
    number = as_number(text)
    if number is None and (match := GROUPED_FRACTION.fullmatch(text)):
        return as_number(re.sub("[.,' ’]", "", match[1]) + (match[3] or ""))
    return number


def is_blank(cell: object) -> bool:
    """Whether a cell holds nothing. The text NA is something: it may be a label."""
    if isinstance(cell, str):
        return not cell.strip()
    if cell is None or cell is np.ma.masked or type(cell).__name__ == "NAType":
        return True
    return (cell != cell) is True or (cell != cell) is np.True_


def code_of(cell: object) -> int:
    """The code of one cell of any type."""
    if isinstance(cell, str) and cell >= "10" and cell.isascii() and cell.isdigit():
        return INVALID  # A time, most likely; each is new to the cache.
    if isinstance(cell, str | bytes):
        return _code_of_text(cell if isinstance(cell, str) else cell.decode(errors="replace"))
    if is_blank(cell):
        return MISSING
    return _NUMBERS.get(cell, INVALID) if isinstance(cell, Real | np.bool_ | Decimal) else INVALID


@lru_cache(maxsize=1024)
def _code_of_text(cell: str) -> int:
    text = _ENUM.sub("", folded(cell).removeprefix("'"))
    return _WORDS[text] if text in _WORDS else _NUMBERS.get(as_number(text), INVALID)


def codes_of(cells: NDArray[Any]) -> Codes:
    """The codes of an array of any type, masked or not."""
    if isinstance(cells, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(cells), np.uint8(MISSING), codes_of(cells.data))
    if cells.dtype.kind not in "biuf":
        flat = cells.ravel().tolist()
        try:
            lookup: Callable[[Any], int] = {cell: code_of(cell) for cell in set(flat)}.__getitem__
        except TypeError:  # Unhashable cells.
            lookup = code_of
        return np.fromiter(map(lookup, flat), np.uint8, len(flat)).reshape(cells.shape)
    if cells.dtype.kind == "b":
        return (cells.view(np.uint8) != 0).view(np.uint8)
    codes = (cells == 1).view(np.uint8)
    others = (cells != 0) ^ codes.view(np.bool_)
    if others.any():
        for code, where in ((MINUS, cells == -1), (MISSING, cells != cells)):
            codes += where * np.uint8(code)
            others ^= where
        codes += others * np.uint8(INVALID)
    return codes


def notation(code: int) -> int:
    """The family of spellings that a code belongs to. ±1 counts with 0 and 1."""
    return PLAIN if code == MINUS else code & 0xF0


class Vocabulary:
    """The codes that some columns have used so far, which must all be of one notation."""

    def __init__(self, source: str, for_numbers: str = _FOR_NUMBERS) -> None:
        """`for_numbers`: the advice if a cell is a number, but no state."""
        self._source, self._for_numbers = source, for_numbers
        self._examples: dict[int, str] = {}

    @property
    def flags(self) -> list[int]:
        """The flags that any cell so far has set."""
        return [flag for flag in FLAGS if any(code & flag for code in self._examples)]

    def check(self, codes: Codes, find: Callable[..., tuple[str, object]]) -> None:
        """Take note of new codes. `find` gives the place and the cell at an index of `codes`."""
        highest = codes.max(initial=0)
        unseen = [code for code in _ALL_CODES if code <= highest and code not in self._examples]
        firsts = [(int(hits.argmax()), code) for code in unseen if (hits := codes == code).any()]
        for first, code in sorted(firsts):
            place, cell = find(*map(int, np.unravel_index(first, codes.shape)))
            if code == INVALID:
                raise InputError(f"{place}: {shown(cell)} {self._advice(cell)}")
            for other, example in self._examples.items():
                mixed = len({notation(code), notation(other)} - {UNOBSERVED}) > 1
                if mixed or {code, other} == {PLAIN, MINUS}:
                    raise InputError(
                        f"{place}: {shown(cell)} is ambiguous in a table that also has {example}; "
                        "keep to one notation, such as 0 and 1, with empty cells where unobserved"
                    )
            self._examples[code] = shown(cell)

    def _advice(self, cell: object) -> str:
        problem = "is not a state; use 0 and 1 (or S, I and R, U and A, or US, AS and AI)"
        if (number := as_number(folded(cell))) is not None:
            problem = f"is not a state; {self._for_numbers}"
        if number is None or number < 0:
            problem += f". If it means no observation, pass missing=[{shown(cell)}] (--missing)"
        return (
            f"{problem}. If the column holds no states, give it a role or 'ignore' it with "
            "columns= (--columns)"
        )

    def layers(self, plane: Callable[[int], Bits], name: str | None) -> dict[str, StateBits]:
        """The states that the cells hold. `name` is the one that they were said to hold."""

        def state(on: int, gap: int) -> StateBits:
            return StateBits(plane(on), plane(gap) if gap in self.flags else None)

        used = {notation(code): example for code, example in self._examples.items()}
        if JOINT in used:
            if name not in (None, *LAYERS):
                raise InputError(f"{self._source} should say who is {name}, but has {used[JOINT]}")
            return {"aware": state(ON, GAP), "infected": state(SECOND_ON, SECOND_GAP)}
        for letters, implied in zip((AWARENESS, INFECTION), LAYERS, strict=True):
            if letters in used:
                if name in STATES and name != implied:
                    raise InputError(
                        f"{self._source} should say who is {name}, but {used[letters]} says who "
                        f"is {implied}: are the two swapped?"
                    )
                name = name or implied
        if SECOND_ON not in self.flags:
            return {name or "infected": state(ON, GAP)}
        if name != "infected":
            raise InputError(f"{self._source} has S, I and R, so call its state infected")
        return {"infected": state(ON, GAP), "recovered": state(SECOND_ON, SECOND_GAP)}
