"""`fastrecon evaluate`."""

import json
from argparse import ArgumentParser, Namespace

import fastrecon as fr
from fastrecon.cli import console, inputs, options, summaries
from fastrecon.cli.outputs import check_outputs, write_outputs

SUMMARY = "Score a reconstruction against the true network."


def add_arguments(parser: ArgumentParser) -> None:
    name = options.not_empty
    options.add_result(parser)
    parser.add_argument(
        "network", type=name, metavar="NETWORK", help=f"the truth: {inputs.NETWORK_FORMATS}"
    )
    inputs.add_network_reading(parser)
    parser.add_argument("--json", action="store_true", help="print JSON rather than a table")
    parser.add_argument(
        "--report", type=name, metavar="FILE", help="write an HTML page that marks the mistakes"
    )


def run(args: Namespace) -> None:
    from fastrecon.io.networks import files_of
    from fastrecon.metrics import matched_truth

    reports = [args.report] if args.report else []
    check_outputs(reports, inputs=[args.result, *files_of(args.network)])
    result = fr.read_result(args.result)
    result = result.threshold(args.threshold) if args.threshold else result
    truth = matched_truth(result, inputs.read_network(args.network, args, result.layers))
    layers = fr.evaluate(result, truth)
    if result.directed and not truth.directed and args.directed is None:
        console.warn(
            f"the result is directed, but {args.network} was read as undirected; "
            "add --directed if its links act one way, or else --no-directed"
        )
    for name in result.layers:
        if name not in layers:
            console.note(f"The {name} layer is not scored: the network has none (see --layer).")

    if args.report:
        sources = [args.result, args.network]
        write_outputs(
            {args.report: lambda to: fr.plot.write_report(to, result, truth=truth, sources=sources)}
        )
    if args.json:
        console.output(json.dumps(summaries.accuracy_record(layers), indent=2) + "\n")
    else:
        by_node = {f"{name}, by node": metrics.by_node for name, metrics in layers.items()}
        console.output(summaries.accuracy_table({**layers, **by_node}))
