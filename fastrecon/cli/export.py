"""`fastrecon export`."""

from argparse import ArgumentParser, Namespace

import fastrecon as fr
from fastrecon.cli import console, options, outputs

SUMMARY = "Write the links, rates or report of a saved result, perhaps at a new threshold."


def add_arguments(parser: ArgumentParser) -> None:
    options.add_result(parser)
    outputs.add_result_outputs(parser)


def run(args: Namespace) -> None:
    outputs.check_result_outputs(args, inputs=[args.result])
    result = fr.read_result(args.result)
    outputs.check_result_labels(args, result.nodes, result.layers)
    result = result.threshold(args.threshold) if args.threshold else result
    console.note(repr(result))
    outputs.write_result_outputs(args, result, sources=[args.result])
