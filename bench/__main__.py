"""Run the benchmarks, and print the ratios and the hardware."""

import argparse
import sys

import pytest

from bench.machine import ROOT


def main() -> int:
    files = {path.stem.removeprefix("test_"): path for path in sorted(ROOT.glob("bench/test_*.py"))}
    parser = argparse.ArgumentParser(
        prog="python -m bench",
        description=__doc__,
        epilog="Options go to pytest: -k PATTERN, --data=DIR, --against=COMMIT, --tiny.",
    )
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(files)}; all by default")
    # Names come first, so that an option's value is never taken for one.
    given = sys.argv[1:]
    split = next((place for place, word in enumerate(given) if word.startswith("-")), len(given))
    names = parser.parse_args(given if {"-h", "--help"} & set(given) else given[:split]).names
    if unknown := set(names) - set(files):
        parser.error(f"no benchmark named {min(unknown)}: choose from {', '.join(files)}")
    paths = [str(files[name]) for name in names or files]
    return pytest.main([*paths, "-q", "-rs", "--benchmark-quiet", *given[split:]])


if __name__ == "__main__":
    sys.exit(main())
