"""`bayes` on series that break the paper's model: simulated ones, real ones, and their controls."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csr_array

import fastrecon as fr
from bench import misfit
from fastrecon.cli import main

SEEDS = range(3)
# folder: (file, how it is read, period, controls)
REAL = {
    "flu": ("counts.csv", {"above": 0}, 52, (misfit.shuffled_periods, misfit.shuffled_spells)),
    "traffic": (
        "speeds.csv.gz",
        {"below": 40},
        288,
        (misfit.shuffled_periods, misfit.shuffled_spells),
    ),
    "policies": ("events.csv", {}, None, (misfit.swapped_adopters,)),
    "hagelloch": ("events.csv", {}, None, ()),
}

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")


@pytest.fixture
def size(tiny):
    return {"nodes": 40, "steps": 400} if tiny else {}


def errors(layer, network):
    """False links and missed ones, each followed by the number that the layer states."""
    truth = network.layers[layer.name]
    right = layer.adjacency.multiply(truth).count_nonzero() // 2
    false, missed = layer.link_count - right, truth.count_nonzero() // 2 - right
    return false, layer.expected_false, missed, layer.expected_missed


def owns_up(counts):
    return (counts[..., ::2] <= 2 * counts[..., 1::2] + 5).all(axis=-1)


def lines(title, problems):
    """One for each layer, over the seeds. A layer is honest if it owns to its errors, or warns."""
    results = [(fr.reconstruct(series), network) for network, series in problems]
    for name in results[0][0].layers:
        layers = [result.layers[name] for result, _ in results]
        counts = np.array([errors(result.layers[name], truth) for result, truth in results])
        owned = owns_up(counts)
        warned = [bool(each.checks.misfits) and each.verdict.grade != "good" for each in layers]
        right = np.array([each.link_count for each in layers]) - counts[:, 0]
        f1 = 2 * right / np.maximum(2 * right + counts[:, 0] + counts[:, 2], 1)
        learned = {word for each in layers for word in each.checks.adaptations}
        kinds = {sign.kind for each in layers for sign in each.checks.misfits}
        yield (
            f"{title}, {name}: F1 {f1.mean():.3f}; "
            "{:.0f} false ({:.0f} stated), {:.0f} missed ({:.0f} stated); ".format(*counts.mean(0))
            + f"learned {', '.join(sorted(learned)) or 'nothing'}; warned of "
            f"{', '.join(sorted(kinds)) or 'nothing'} in {sum(warned)} of {len(layers)}; "
            f"honest in {np.count_nonzero(owned | warned)}, and "
            f"{'so' if all(warned) or owns_up(counts.mean(axis=0)) else 'NOT SO'} in the mean"
        )


@pytest.mark.parametrize("kind", misfit.NETWORKS)
@pytest.mark.parametrize("name", [*misfit.BROKEN, *misfit.SOUND])
def test_simulated(report, size, name, kind):
    problems = [misfit.case(name, kind, seed, **size) for seed in SEEDS]
    report("\n".join(lines(f"{name}, {kind}", problems)))


@pytest.mark.parametrize("name", ["voter", "glauber", "cascades"])
def test_other_dynamics(report, size, name):
    if name == "cascades":
        problems = [misfit.cascades(seed, nodes=size.get("nodes", 200)) for seed in SEEDS]
    else:
        problems = [misfit.imitation(name, seed, **size) for seed in SEEDS]
    report("\n".join(lines(name, problems)))


def test_eight_nodes(report, size):
    problems = [misfit.case("season, no network", "er", seed, nodes=8) for seed in SEEDS]
    report("\n".join(lines("eight nodes that share a season", problems)))


@pytest.mark.parametrize("kind", misfit.NETWORKS)
def test_clean_series_draw_no_warning(report, size, kind):
    seeds, warned = range(2 if size else 20), 0
    for seed in seeds:
        series = misfit.case("clean", kind, seed, **size)[1]
        with warnings.catch_warnings(record=True, action="always") as caught:
            fr.reconstruct(series)
        warned += bool(caught)
    report(f"clean, {kind}: {warned} of {len(seeds)} seeds draw a warning")


def test_continuous_time(report, tiny, tmp_path):
    pytest.importorskip("EoN")
    logs, samples = [], []
    for seed in SEEDS:
        network, changes = misfit.sis_events(seed, duration=50 if tiny else 2000)
        rows = "".join(f"{time},{node},{state}\n" for time, node, state in changes)
        (tmp_path / "log.csv").write_text(f"time,node,state\n{rows}")
        series = fr.read_events(tmp_path / "log.csv")
        order = list(map(int, series.nodes))
        logs.append((fr.Duplex(physical=network.physical[order][:, order]), series))
        samples.append((network, misfit.sampled(changes, len(order), 0.2)))
    report("\n".join([*lines("fast_SIS, its log", logs), *lines("fast_SIS, every 0.2", samples)]))


def read(name, data):
    file, options = REAL[name][:2]
    return (fr.read_series if options else fr.read_events)(Path(data, name, file), **options)


@pytest.mark.parametrize("name", REAL)
def test_real(report, data, tmp_path, name):
    """One command, and then its result against the proxy network."""
    (file, options, period, _), saved = REAL[name], tmp_path / "result.npz"
    source = [*["--events"] * (not options), str(data / name / file)]
    flags = [f"--{key}={value}" for key, value in options.items()]
    flags += [f"--period={period}"] * bool(period)
    outputs = ["-q", "-o", str(saved), "--report", str(tmp_path / "report.html")]
    assert main(["reconstruct", *source, *flags, *outputs]) == 0

    result, series = fr.read_result(saved), read(name, data)
    ((state, layer),) = ((each.state, each) for each in result.layers.values())
    proxy = fr.read_duplex(data / name / "network.csv")
    (metrics,) = fr.evaluate(result, proxy).values()
    with np.errstate(invalid="ignore"):
        together = np.nan_to_num(np.corrcoef(series.states[state].T))
    np.fill_diagonal(together, 0)
    plain = replace(layer, scores=csr_array(together))
    (peer,) = fr.evaluate(replace(result, layers={layer.name: plain}), proxy).values()
    report(
        f"{name}: {layer.link_count} links ({layer.expected_false:.0f} stated false), "
        f"{layer.link_count * metrics.precision:.0f} in the proxy; AUPR {metrics.aupr:.3f}, "
        f"correlation's {peer.aupr:.3f}; {layer.verdict.grade}; "
        f"learned {layer.checks.adaptations}; "
        f"warned of {[sign.kind for sign in layer.checks.misfits]}"
    )


@pytest.mark.parametrize(
    ("name", "control"), [(name, control) for name in REAL for control in REAL[name][3]]
)
def test_controls(report, data, name, control):
    series, period, excess = read(name, data), REAL[name][2], []
    for seed in SEEDS:
        shuffled = control(series, np.random.default_rng(seed), period)
        layer = fr.reconstruct(shuffled, period=period).physical
        excess.append(f"{layer.link_count} − {layer.expected_false:.1f}")
    report(f"{name}, {control.__name__}: links less stated false ones: {', '.join(excess)}")
