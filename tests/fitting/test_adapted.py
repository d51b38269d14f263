"""Known networks and couplings under seasons and delays; counts; and weights."""

import pickle
import warnings

import networkx as nx
import numpy as np
import pytest
import scipy.io

import fastrecon as fr
from bench import misfit, trouble
from fastrecon.cli import main
from fastrecon.network import weighted_layers

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")


@pytest.mark.parametrize("method", ["bayes", "meanfield"])
def test_a_shared_cycle_is_no_coupling(method):
    for case in (trouble.shared_cycle(0), trouble.seasonal_pair(0)):
        assert fr.reconstruct(case.series, method=method, **case.options).couplings == ()


def test_real_couplings_are_found_under_a_season():
    case = trouble.seasonal_pair(0, spread_if=0.5, decay_if=0.7)
    found = fr.reconstruct(case.series, network=case.network).couplings
    expected = {("b", "spread", "a"): 0.5, ("b", "decay", "a"): 0.7}
    assert {each[:3]: each.factor for each in found} == pytest.approx(expected, abs=0.08)


def test_two_large_cascades_are_not_coupled():
    a, b = (trouble.known_cascade(seed, nodes=3000) for seed in range(2))
    series = fr.Series(states={"a": a.series.infected, "b": b.series.infected}, node_by_time=False)
    network = {"a": a.network.physical, "b": b.network.physical}
    assert fr.reconstruct(series, network=network).couplings == ()


def fitted(case, **options):
    """The true network's result, once it is borne out and a shuffled one is not."""
    true, false = (
        fr.reconstruct(case.series, **case.options | options | {"network": network})
        for network in (case.network, trouble.shuffled(case.network, 0))
    )
    assert true.physical.verdict.found == "good" and true.physical.verdict.grade != "poor"
    assert false.physical.verdict.found == "poor"
    return true


def of_misfit(name):
    return trouble.Case(*misfit.case(name, "er", 0, nodes=60, steps=1500), {})


def test_a_season_is_learned_unless_adapt_is_off():
    case = of_misfit("season")
    result = fitted(case)
    assert result.overall["infect"][0] == pytest.approx(0.06, abs=0.004)
    assert result.physical.checks.adaptations == ("drive",) and not result.physical.checks.misfits
    cycle = trouble.spreading.season(1500) ** 3
    assert np.corrcoef(result.physical.drive, cycle)[0, 1] > 0.9
    plain = fr.reconstruct(case.series, network=case.network, adapt=False).physical
    assert plain.checks.adaptations == () and np.ptp(plain.drive) == 0
    assert "drive" in [each.kind for each in plain.checks.misfits]


def test_a_delay_is_learned_and_leaves_the_rate_as_it_is():
    result = fitted(of_misfit("incubation"))
    assert result.overall["infect"][0] == pytest.approx(0.15, abs=0.015)
    assert result.physical.delays[:6] == pytest.approx([0, 0, 0.25, 0.25, 0.25, 0.25], abs=0.06)


@pytest.mark.parametrize("seed", [0, 101, 102])
def test_one_large_cascade_can_test_a_network(seed):
    result = fitted(trouble.known_cascade(seed))
    assert result.overall["infect"][0] == pytest.approx(0.05, abs=0.01)
    assert result.physical.spontaneous == pytest.approx(0.04, abs=0.01)


@pytest.mark.parametrize(
    "make",
    [
        lambda: trouble.lognormal_strengths(0, nodes=60, steps=3000),
        lambda: trouble.weekly_counts(0, nodes=50),
        lambda: trouble.hawkes(0, nodes=20, events=10_000),
    ],
    ids=["states", "counts", "events"],
)
def test_strengths_have_honest_errors(make, tmp_path):
    case, truth = make()
    fitted(case).save(tmp_path / "result.npz")
    layer, links = fr.read_result(tmp_path / "result.npz").physical, truth.nonzero()
    true, found, errors = truth[links], layer.strengths[links], layer.strength_errors[links]
    assert found.mean() == pytest.approx(true.mean(), rel=0.12)
    assert np.mean(np.abs(found - true) < 1.96 * errors) > 0.85
    assert layer.caused.sum() > 0 and layer.parameters
    assert np.median(errors / true) < 0.35 and layer.fit.idle < 0.05


def test_counts_on_a_known_network_are_predicted_and_continued():
    case = trouble.weekly_counts(0, nodes=20, weeks=260)[0]
    result, counts = (
        fr.reconstruct(case.series, network=case.network),
        case.series.counts["infected"],
    )
    assert (
        np.corrcoef(result.predict(case.series)["infected"][1:].flat, counts[1:].flat)[0, 1] > 0.7
    )
    future = fr.simulate(result, steps=520).counts["infected"]
    assert future.mean() == pytest.approx(counts.mean(), rel=0.25)


@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize(("links", "level"), [(0, 0), (0, 0.3), (1, 0), (1, 1)])
def test_no_links_or_no_events_give_a_verdict(counts, links, level):
    cells = (np.random.default_rng(0).random((50, 4)) < level).astype(int)
    series = fr.Series(counts=cells) if counts else fr.Series(infected=cells)
    result = fr.reconstruct(series, network=links * np.eye(4, k=1))
    assert result.physical.verdict.grade == "poor" and "given link" in repr(result)


def test_weights_are_used_on_request(tmp_path, capsys):
    case, chances = trouble.lognormal_strengths(0, sigma=0.8, nodes=60, steps=1500)
    graph = nx.from_scipy_sparse_array(1000 * chances)
    with pytest.warns(fr.DataWarning, match="weights are not used"):
        plain = fr.reconstruct(case.series, network=graph).physical
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        weighted = fr.reconstruct(case.series, network=graph, weighted=True).physical
    assert weighted.fit.gain > 1.1 * plain.fit.gain
    gaps = [abs(each.strengths - chances).sum() for each in (weighted, plain)]
    assert gaps[0] < gaps[1]
    for options in ({"network": case.network}, {}):
        with pytest.raises(fr.InputError, match="weighted=True"):
            fr.reconstruct(case.series, weighted=True, **options)

    series, links, saved = (str(tmp_path / x) for x in ("series.npz", "links.csv", "result.npz"))
    case.series.save(series)
    nx.to_pandas_edgelist(graph).to_csv(links, index=False)
    assert main(["reconstruct", series, "--network", links, "--weighted", "-o", saved]) == 0
    assert fr.read_result(saved).physical.fit.gain == pytest.approx(weighted.fit.gain, rel=1e-3)
    assert "not used" not in capsys.readouterr().err


WEIGHTS = np.array([[0, 2.5, 0, 0], [2.5, 0, 40, 0], [0, 40, 0, 1], [0, 0, 1, 0]])
GRAPH = nx.from_numpy_array(WEIGHTS)
FILES = {
    "list.csv": "source,target,weight\n0,1,2.5\n2,1,40\n2,3,1\n0,3,0\n",
    "both.csv": "source;target;weight\n0;1;2,5\n1;0;2,5\n2;1;40\n2;3;1\n",
    "matrix.csv": ",0,1,2,3\n0,0,2.5,0,0\n1,2.5,0,40,0\n2,0,40,0,1\n3,0,0,1,0\n",
    "a.edges": "1 1 2 2.5\n1 2 3 40\n1 3 4 1\n",
    "a.edgelist": lambda path: nx.write_edgelist(GRAPH, path),
    "a.graphml": lambda path: nx.write_graphml(GRAPH, path),
    "a.gml": lambda path: nx.write_gml(GRAPH, path),
    "a.gexf": lambda path: nx.write_gexf(GRAPH, path),
    "a.mtx": lambda path: scipy.io.mmwrite(path, WEIGHTS),
}


@pytest.mark.parametrize("name", FILES)
def test_files_and_pickles_keep_weights(tmp_path, name):
    path, contents = tmp_path / name, FILES[name]
    contents(path) if callable(contents) else path.write_text(contents)
    network = pickle.loads(pickle.dumps(fr.read_duplex(path)))
    assert np.array_equal(weighted_layers(network)["physical"].toarray(), WEIGHTS)
    assert network.physical.dtype == bool


@pytest.mark.parametrize("odd", ["-3", '"1,250"', "yes"])
def test_weights_in_doubt_make_plain_links(tmp_path, odd):
    (tmp_path / "a.csv").write_text(f"source,target,weight\n0,1,2\n1,2,700\n2,3,{odd}\n")
    links = weighted_layers(fr.read_duplex(tmp_path / "a.csv"))["physical"]
    assert links.dtype == bool and links.nnz == 6


@pytest.mark.parametrize("cells", ["2.5 1,250", "2,5 1.250", "2,5 1'250", "2,500 1250,0"])
def test_other_weights_show_what_a_separator_means(tmp_path, cells):
    first, second = cells.split()
    (tmp_path / "a.tsv").write_text(f"source\ttarget\tweight\n0\t1\t{first}\n1\t2\t{second}\n")
    links = weighted_layers(fr.read_duplex(tmp_path / "a.tsv"))["physical"]
    assert set(links.data) == {2.5, 1250}
