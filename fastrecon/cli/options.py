"""Options that several commands share, and the kinds of value that options take."""

import math
import re
from argparse import Action, ArgumentError, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from fastrecon.errors import InputError


def whole_number(least: int) -> Callable[[str], int]:
    """Takes 30000, 30_000 and 3e4."""

    def parse(text: str) -> int:
        value = int(text) if text.isdecimal() else number(text)
        if not (value >= least and value % 1 == 0):
            raise ArgumentTypeError(f"expected a whole number of at least {least}, not {text!r}")
        return int(value)

    return parse


def probability(text: str) -> float:
    if not 0 <= (value := number(text)) <= 1:
        raise ArgumentTypeError(f"expected a number in [0, 1], such as 0.2, not {text!r}")
    return value


def positive_number(text: str) -> float:
    if not 0 < (value := number(text)) < math.inf:
        raise ArgumentTypeError(f"expected a number above 0, not {text!r}")
    return value


def degrees(text: str) -> float | list[float]:
    values = [number(part) for part in text.split(",")]
    if not all(value >= 0 for value in values):
        raise ArgumentTypeError(f"expected a mean degree, or one for each layer, not {text!r}")
    return values if len(values) > 1 else values[0]


def delay(text: str) -> int | range | dict[int, float]:
    """3; 2-5 for any of those lags alike; or 1:0.7,2:0.3 for a weight at each lag."""
    lag = whole_number(1)
    if ":" in text:
        pairs = (part.partition(":") for part in text.split(","))
        return {lag(steps): positive_number(weight) for steps, _, weight in pairs}
    if span := re.fullmatch(r"(\d+)-(\d+)", text):
        first = lag(span[1])
        return range(first, whole_number(first)(span[2]) + 1)
    return lag(text)


def probability_or_file(text: str) -> float | str:
    try:
        float(text.replace(",", ".").rstrip("%"))
    except ValueError:
        return not_empty(text)
    return probability(text)


def not_empty(text: str) -> str:
    """An unset shell variable gives an empty name, which must not pass for no option at all."""
    if not text:
        raise ArgumentTypeError("the name is empty")
    return text


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


class _Named(Action):
    """Gathers NAME=VALUE into a dict. `const` converts a value."""

    def __call__(self, parser: Any, args: Namespace, text: Any, flag: Any = None) -> None:
        found = dict(getattr(args, self.dest) or {})
        for part in self.parts(text):
            name, equals, value = part.partition("=")
            if not (equals and name.strip()):
                raise ArgumentError(self, f"expected {self.metavar}, not {part!r}")
            try:
                self.add(found, name.strip(), self.const(value))
            except ArgumentTypeError as error:
                raise ArgumentError(self, str(error)) from None
        setattr(args, self.dest, found)

    def parts(self, text: str) -> list[str]:
        return [text]

    def add(self, found: dict[str, Any], name: str, value: Any) -> None:
        if found.setdefault(name, value) != value:
            raise ArgumentTypeError(f"{name!r} is given twice")


class _Roles(_Named):
    """Several at once. A comma that no ROLE= follows is part of a column's name."""

    def parts(self, text: str) -> list[str]:
        return re.split(r",(?=[^,=]+=)", text)

    def add(self, found: dict[str, Any], name: str, value: Any) -> None:
        if name == "ignore":
            found[name] = [*found.get(name, ()), value]
        elif name in ("node", "run", "cascade", "time") and found.get(name, value) != value:
            earlier = found[name]
            found[name] = [*(earlier if isinstance(earlier, list) else [earlier]), value]
        else:
            super().add(found, name, value)


class _Where(_Named):
    """COLUMN=VALUE adds a value to keep, and COLUMN!=VALUE one to leave out."""

    def add(self, found: dict[str, Any], name: str, value: Any) -> None:
        from fastrecon.tables.selection import Except

        kind = Except if name.endswith("!") else list
        earlier = found.get(name := name.removesuffix("!").strip(), kind())
        if type(earlier) is not kind:
            raise ArgumentTypeError(f"{name!r} is given with both = and !=")
        found[name] = kind([*earlier, value])


def codes(text: str) -> list[str]:
    return [code.strip() for code in text.split(",")]


def named(metavar: str, kind: Callable[[str], Any] = not_empty) -> dict[str, Any]:
    """The arguments of `add_argument` for a NAME=VALUE option that may be repeated."""
    return {"action": _Named, "const": kind, "metavar": metavar}


FILE: dict[str, Any] = {"type": not_empty, "metavar": "FILE"}
WHERE: dict[str, Any] = {"action": _Where, "const": str.strip, "metavar": "COLUMN=VALUE"}
ROLES: dict[str, Any] = {"action": _Roles, "const": str.strip, "metavar": "ROLE=NAME,..."}


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """Those of the options that were given; the library has the defaults of the rest."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def merged(flags: Mapping[str, Any], by_name: Mapping[str, Any] | None) -> dict[str, Any]:
    """Options with flags of their own, together with those given as NAME=VALUE."""
    if twice := flags.keys() & (by_name or {}).keys():
        raise InputError(f"{min(twice)!r} is given twice, once as {flag(min(twice))}")
    return {**flags, **(by_name or {})}


def refuse(args: Namespace, names: Iterable[str], reason: str) -> None:
    """Refuse options that would be ignored."""
    for name in given(args, *names):
        raise InputError(f"{flag(name)} {reason}")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_result(parser: ArgumentParser) -> None:
    parser.add_argument(
        "result", type=not_empty, metavar="RESULT", help="the .npz from reconstruct -o"
    )
    add_threshold(parser, "as the result has them")


def add_threshold(parser: ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--threshold",
        type=positive_number,
        metavar="SCORE",
        help=f"keep the links that score at least this (default: {default})",
    )


def add_method(parser: Any) -> None:
    parser.add_argument(
        "--method",
        type=str.lower,
        choices=("bayes", "meanfield"),
        default="bayes",
        help="bayes (the default) gives each link a probability; meanfield is the paper's",
    )


def add_seed_and_threads(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=whole_number(0), default=0, metavar="N", help="fixes the result (default 0)"
    )
    parser.add_argument(
        "--threads", type=whole_number(1), metavar="N", help="default: one for each usable core"
    )
