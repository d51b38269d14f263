"""The `fastrecon` command: arguments in, library calls, text out.

Each command's module has `add_arguments(parser)` and `run(args)`. Only `run` may import NumPy,
SciPy or Numba, so that `--help` is instant.
"""

import argparse
import sys
from collections.abc import Sequence
from typing import NoReturn

from fastrecon import __version__
from fastrecon.cli import console, demo, evaluate, export, reconstruct, simulate
from fastrecon.cli.interrupts import SIGNALLED, interrupted, received_signals
from fastrecon.errors import InputError

__all__ = ["main"]

BAD_INPUT = 2
OUT_OF_MEMORY = 1
CLOSED_PIPE = SIGNALLED + 13

_COMMANDS = {
    "demo": demo,
    "simulate": simulate,
    "reconstruct": reconstruct,
    "export": export,
    "evaluate": evaluate,
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")

    def exit(self, status: int = 0, message: str | None = None) -> NoReturn:
        console.output("")  # Flushes the help now, while a closed pipe can still be handled.
        super().exit(status, message)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="fastrecon",
        description="Recover the networks behind recorded spreading.",
        epilog="Start with `fastrecon demo`. Each command has its own --help.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"fastrecon {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        summary = module.SUMMARY
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module.add_arguments(command)
        command.add_argument(
            "-q", "--quiet", action="store_true", help="show only results, warnings and errors"
        )
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    with received_signals() as signals:
        try:
            _run(sys.argv[1:] if argv is None else argv)
        except BaseException as error:
            # Compiled code and imports turn an interrupt into all sorts of other exceptions.
            return interrupted(signals[0]) if signals else _failure_status(error)
    return 0


def _run(argv: Sequence[str]) -> None:
    args = build_parser().parse_args(argv or ["--help"])
    args.quiet |= sys.stderr is None
    with console.session(quiet=args.quiet):
        args.run(args)


def _failure_status(error: BaseException) -> int:
    """Explain a failure that is no bug. A bug keeps its traceback."""
    if isinstance(error, SystemExit) and not error.code:  # --help and --version.
        return 0
    if isinstance(error, BrokenPipeError):
        return CLOSED_PIPE
    if isinstance(error, MemoryError):
        console.say(f"fastrecon: error: out of memory. {error}".strip())
        return OUT_OF_MEMORY
    if isinstance(error, InputError | OSError):
        console.say(f"fastrecon: error: {console.explained(error)}")
        return BAD_INPUT
    raise error
