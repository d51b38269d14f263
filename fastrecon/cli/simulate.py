"""`fastrecon simulate`."""

from __future__ import annotations

import time
from argparse import ArgumentParser, Namespace
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import fastrecon as fr
from fastrecon.cli import console, inputs, options, summaries
from fastrecon.cli.options import flag, given
from fastrecon.cli.outputs import check_outputs, write_outputs
from fastrecon.errors import InputError

SUMMARY = "Simulate spreading on a network, or forecast it from a saved result."

_RATES = {
    "inform": "an aware virtual neighbour informs an unaware node (default 0.3)",
    "forget": "an aware node that is not infected becomes unaware (default 0.8)",
    "infect": "an infected physical neighbour infects an unaware node (default 0.4)",
    "infect_aware": "the same for an aware node (default: half of --infect)",
    "recover": "an infected node recovers (default 0.8)",
}
_INITIAL_SHARE = 0.2
_GENERATING = ("model", "nodes", "degrees", "identical")
_READING = (*inputs.LAYER_OPTIONS, "columns", "encoding")
_STARTING = ("initial", "initial_infected", "initial_aware", "initial_state")
_STEPS = 30_000
_DEGREE = 6


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s (NETWORK | RESULT | --model MODEL) -o FILE [options]"
    name, count = options.not_empty, options.whole_number
    chance: dict[str, Any] = {"type": options.probability, "metavar": "P"}
    add = parser.add_argument
    add(
        "network",
        nargs="?",
        type=name,
        metavar="NETWORK",
        help=f"{inputs.NETWORK_FORMATS}; or a saved result, with its own rates and dynamics",
    )
    add("--steps", type=count(1), metavar="N", help=f"in all (default {_STEPS})")
    inputs.add_dynamics(parser, "uau-sis")
    options.add_seed_and_threads(parser)

    add = parser.add_argument_group("output").add_argument
    add(
        "-o",
        "--output",
        action="append",
        required=True,
        type=name,
        metavar="FILE",
        help="the series, as .npz (small and fast) or .csv; may be repeated",
    )
    add("--save-network", type=name, metavar="FILE", help="the network, for evaluate")

    inputs.add_network_reading(parser)
    add = parser.add_argument_group("a random network, in place of NETWORK").add_argument
    add(
        "--model",
        type=str.lower,
        choices=("er", "sw", "ba"),
        help="Erdos-Renyi (which may be --directed), small-world or Barabasi-Albert",
    )
    add("--nodes", type=count(2), metavar="N", help="default 100")
    add(
        "--degrees",
        type=options.degrees,
        metavar="V,P",
        help=f"each layer's mean degree (default 4,6; with other layers, {_DEGREE})",
    )
    add("--identical", action="store_true", default=None, help="both layers have the same links")

    add = parser.add_argument_group("rates, each the chance per step that").add_argument
    for rate, meaning in _RATES.items():
        add(flag(rate), help=meaning, **chance)
    add(
        "--rate",
        help="any rate of the dynamics, such as wane=0.1",
        **options.named("NAME=P", options.probability),
    )
    add(
        "--outside",
        type=options.probability_or_file,
        metavar="P",
        help="a node is infected by no neighbour (default 0); or a file with one P for each step",
    )
    add("--noise", help="a state is recorded wrongly (default 0)", **chance)

    group = parser.add_argument_group("runs")
    group.add_argument(
        "--delay",
        type=options.delay,
        metavar="N",
        help="steps from exposure to flip (default 1); or 2-5, or weights as in 1:0.7,2:0.3",
    )
    start = group.add_mutually_exclusive_group()
    start.add_argument(
        "--initial",
        type=options.probability,
        metavar="SHARE",
        help="of the nodes that begin each run infected (default 0.2)",
    )
    labels: dict[str, Any] = {"action": "append", "metavar": "NODE,NODE"}
    start.add_argument("--initial-infected", help="begin with just these infected", **labels)
    add = group.add_argument
    add("--initial-aware", help="begin with these aware, besides the infected", **labels)
    add("--initial-state", help="the same for any state", **options.named("NAME=NODE,NODE"))
    add("--runs", type=count(1), metavar="N", help="independent runs that share the steps")
    add("--no-restart", action="store_true", help="begin no new run when the spreading dies out")


def run(args: Namespace) -> None:
    from fastrecon.io.chances import read_chances
    from fastrecon.io.networks import check_labels, files_of, files_to_write
    from fastrecon.io.series import check_series_output

    _check_network_options(args)
    saved = [args.save_network] if args.save_network else []
    by_step = [args.outside] if isinstance(args.outside, str) else []
    check_outputs(
        [*args.output, *(part for path in saved for part in files_to_write(path))],
        inputs=[
            *(files_of(args.network) if args.network else []),
            *by_step,
            *inputs.dynamics_files(args),
        ],
    )
    for path in args.output:
        check_series_output(path)
    source, model = _network_and_model(args)
    if isinstance(source, fr.Result):
        network, dynamics = source.network, source.dynamics
    else:
        network, dynamics = source, model.get("dynamics")
    for path in saved:
        check_labels(network.nodes, path, network.layers)
    chosen = given(args, "steps", "seed", "threads", "runs", "outside", "delay")
    if by_step:
        chosen["outside"] = read_chances(args.outside)[:, None]
    chosen.setdefault("steps", len(chosen["outside"]) if by_step else _STEPS)
    chosen |= _initial(args, network, dynamics)

    with console.noting_compilation():
        started = time.perf_counter()
        series = fr.simulate(
            source, restart=not args.no_restart, progress=not args.quiet, **model, **chosen
        )
        if args.noise:
            series = series.with_noise(args.noise, seed=args.seed)
        seconds = time.perf_counter() - started
        console.note(repr(network))
        console.note(f"Simulated {summaries.describe_series(series)} in {seconds:.2f} s")
        write_outputs(dict.fromkeys(args.output, series.save) | dict.fromkeys(saved, network.save))
    if not args.network and not saved:
        console.note("To evaluate a reconstruction, keep the network with --save-network FILE.")


def _check_network_options(args: Namespace) -> None:
    if args.network:
        options.refuse(
            args, _GENERATING, f"is for a random network, but {args.network} is named too"
        )
        return
    options.refuse(args, _READING, "is for a NETWORK file, but none is named")
    if not given(args, *_GENERATING):
        raise InputError("name a NETWORK file, or ask for a random one: --model er --nodes 100")


def _network_and_model(args: Namespace) -> tuple[fr.Multiplex | fr.Result, dict[str, Any]]:
    """The network or result, and the `rates` and `dynamics` that `simulate` takes with it."""
    from fastrecon.dynamics import BUILT_IN
    from fastrecon.io.results import holds_result
    from fastrecon.network import LAYER_NAMES

    rates = options.merged(given(args, *_RATES), args.rate)
    if args.network and holds_result(args.network):
        reason = f"does not go with {args.network}, which is a result"
        options.refuse(args, [*_READING, "directed", "dynamics"], reason)
        result = fr.read_result(args.network)
        if any(layer.of_counts for layer in result.layers.values()):
            reason = f"is for states, but {args.network} is a result from counts"
            options.refuse(args, [*_RATES, "rate", "noise", *_STARTING], reason)
        _check_rate_names(rates, vars(result.rates))
        changed = fr.Rates.estimated(vars(result.rates) | rates, result.dynamics)
        return replace(result, rates=changed), {}
    dynamics = inputs.read_dynamics(args)
    if dynamics is None or dynamics is BUILT_IN["uau-sis"]:
        _check_rate_names(rates, _RATES)
        return _network(args, LAYER_NAMES), {"rates": fr.Rates(**rates)}
    return _network(args, list(dynamics.layers)), {"dynamics": dynamics.with_rates(rates)}


def _check_rate_names(rates: Iterable[str], known: Collection[str]) -> None:
    for name in rates:
        if name not in known:
            raise InputError(f"these dynamics have no rate {name!r}, only {', '.join(known)}")


def _network(args: Namespace, layers: Sequence[str]) -> fr.Multiplex:
    from fastrecon.network import LAYER_NAMES

    if args.network:
        return inputs.read_network(args.network, args, layers)
    shape = given(args, *_GENERATING, "directed") | {"seed": args.seed}
    degrees = shape.get("degrees", _DEGREE)
    if isinstance(degrees, list) and len(degrees) != len(layers):
        raise InputError(f"--degrees: expected one, or one for each layer ({', '.join(layers)})")
    if tuple(layers) == LAYER_NAMES:
        return fr.random_duplex(**shape)
    options.refuse(args, ["identical"], "is for the paper's two layers")
    each = degrees if isinstance(degrees, list) else [degrees] * len(layers)
    shape["degrees"] = dict(zip(layers, each, strict=True))
    return fr.random_multiplex(**shape)


def _initial(
    args: Namespace, network: fr.Multiplex, dynamics: fr.Dynamics | None
) -> dict[str, Any]:
    flags = given(args, "initial_aware", "initial_infected")
    texts = options.merged(
        {name.removeprefix("initial_"): value for name, value in flags.items()},
        {state: [text] for state, text in (args.initial_state or {}).items()},
    )
    named: dict[str, Any] = {
        state: inputs.labels(each, network.nodes) for state, each in texts.items()
    }
    if not named:
        return given(args, "initial")
    # --initial-aware comes on top of the share that begins infected.
    infects = "physical" in network.layers if dynamics is None else "infected" in dynamics.states
    if infects and "infected" not in named:
        named["infected"] = _INITIAL_SHARE if args.initial is None else args.initial
    elif args.initial is not None:
        raise InputError("give --initial or name the nodes that begin active, not both")
    return {"initial": named}
