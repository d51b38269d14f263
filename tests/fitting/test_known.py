"""What the user already knows: the whole network, or some pairs."""

import networkx as nx
import numpy as np
import pytest

import fastrecon as fr
from fastrecon.options import known_pairs

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")

NET = fr.random_duplex("er", 200, degrees=(4, 6), seed=0)
SERIES = fr.simulate(NET, steps=600)
TRUE = vars(fr.Rates())


@pytest.mark.parametrize("varied", [False, True])
def test_rates_on_a_known_network_have_honest_errors(varied):
    rng, covered = np.random.default_rng(0), {name: [] for name in TRUE}
    truth = {name: rate + rng.uniform(-0.1, 0.1, 200) * varied for name, rate in TRUE.items()}
    for seed in range(4):
        result = fr.reconstruct(
            fr.simulate(NET, fr.Rates(**truth), steps=600, seed=seed), network=NET
        )
        for name, true in truth.items():
            rates, errors = result.rates[name], result.rate_errors[name]
            assert np.nanmedian(rates) == pytest.approx(np.median(true), abs=0.02)
            assert result.overall[name][0] == pytest.approx(
                true.mean(), abs=4 * result.overall[name][1]
            )
            covered[name] += list((np.abs(rates - true) < 1.96 * errors)[~np.isnan(rates)])
    assert {name: np.mean(hits) for name, hits in covered.items()} == pytest.approx(
        dict.fromkeys(TRUE, 0.95), abs=0.025
    )
    assert result.network == NET and result.physical.given


def test_missing_cells_and_noise_are_allowed_for():
    series = fr.simulate(NET, steps=2000)
    gaps = np.random.default_rng(0).random((2, 2000, 200)) < 0.2
    patchy = fr.Series(*np.ma.array([series.aware, series.infected], mask=gaps))
    for each in (patchy, series.with_noise(0.02)):
        overall = fr.reconstruct(each, network=NET).overall
        assert {name: rate for name, (rate, _) in overall.items()} == pytest.approx(TRUE, abs=0.02)


def test_rates_of_0_and_1_are_found():
    rates = {"inform": 1, "forget": 1, "infect": 0.5, "infect_aware": 0, "recover": 1}
    result = fr.reconstruct(fr.simulate(NET, fr.Rates(**rates), steps=600), network=NET)
    assert {name: rate for name, (rate, _) in result.overall.items()} == pytest.approx(
        rates, abs=0.01
    )
    assert result.couplings[0].factor < 0.01


def test_the_fit_tells_a_wrong_network_from_the_right_one():
    other = fr.random_duplex("er", 200, degrees=(4, 3), seed=1).physical
    right, wrong, padded, thinned = (
        fr.reconstruct(SERIES, network=fr.Duplex(NET.virtual, links)).physical
        for links in (NET.physical, other, NET.physical + other, np.triu(NET.physical.toarray()))
    )
    assert right.fit.gain > 0.1 and right.fit.unexplained == 0 and right.fit.idle < 0.02
    assert wrong.fit.gain < 0.01 and wrong.fit.idle > 0.9 and wrong.verdict.grade == "poor"
    assert padded.fit.idle == pytest.approx(1 / 3, abs=0.07)
    assert thinned.fit.unexplained > 0.1 and thinned.verdict.grade != "good"


def test_a_graph_is_matched_by_its_labels():
    labels = [f"n{number}" for number in range(200)]
    series = fr.Series(infected=SERIES.infected, nodes=labels)
    graph = nx.empty_graph(labels[::-1])
    graph.add_edges_from((labels[a], labels[b]) for a, b in np.transpose(NET.physical.nonzero()))
    assert fr.reconstruct(series, network=graph).rates == fr.reconstruct(series, network=NET).rates
    graph.add_node("unseen")
    with pytest.warns(fr.DataWarning, match="1 of the network's nodes are not in the series"):
        fr.reconstruct(series, network=graph)


@pytest.mark.parametrize("method", ["bayes", "meanfield"])
@pytest.mark.parametrize("directed", [False, True])
def test_known_pairs_overrule_the_data(method, directed):
    ring = nx.circulant_graph(20, [1, 2])
    series = fr.simulate(fr.Duplex(ring, ring), steps=3000)
    known = {"linked": {"physical": [(0, "10")]}, "unlinked": iter([(0, 1)])}
    result = fr.reconstruct(series, method=method, directed=directed, **known)
    links = result.physical.adjacency
    assert links[0, 10] and not links[0, 1] and not result.virtual.adjacency[0, 1]
    assert links[1, 0] == directed != links[10, 0] and links[5, 6]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (
            {"network": fr.Duplex(physical=NET.physical)},
            "layer 'virtual', but the network has only",
        ),
        ({"network": fr.random_duplex("er", 199)}, "lacks the series' node 199"),
        ({"network": NET.physical}, "must be a Multiplex"),
        ({"network": NET, "linked": [(0, 1)]}, "no use for linked"),
        ({"linked": [(0, 200)]}, "node 200, which is not in the series"),
        ({"linked": (0, 1)}, "pairs of node labels"),
        ({"linked": [(1, 1)]}, "with itself"),
        ({"unlinked": {"work": []}}, "layer 'work'"),
        ({"linked": [(0, 1)], "unlinked": [(1, 0)]}, "both linked and unlinked"),
        ({"period": 1}, "period"),
        ({"adapt": "no"}, "adapt"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, cause):
    with pytest.raises(fr.InputError, match=cause):
        fr.reconstruct(SERIES, **options)


def test_known_pairs_can_come_from_a_file_or_a_graph(tmp_path):
    (tmp_path / "sure.csv").write_text("source,target\n3,7\n")
    sure, never = fr.read_multiplex(tmp_path / "sure.csv"), nx.path_graph(2).edges
    known = known_pairs(sure, never, ["a", "b"], range(9), directed=False)
    for marks in (known["a"], known["b"]):
        assert dict(marks.todok().items()) == {(3, 7): 1, (7, 3): 1, (0, 1): -1, (1, 0): -1}
    named = fr.Multiplex({"b": nx.DiGraph([(3, 7)])})
    assert list(known_pairs(named, None, ["a", "b"], range(9), directed=True)) == ["b"]


def two_states(factor, spread, **options):
    rates = {"spread": spread, "decay": 0.4}
    truth = fr.random_multiplex("er", 100, degrees={"a": 6, "b": 6}, seed=0)
    dynamics = fr.Dynamics(a=rates, b=rates | {"spread_if": {"a": factor}})
    return truth, fr.simulate(truth, dynamics=dynamics, steps=5000, **options)


@pytest.mark.parametrize("factor", [1, 0.5])
def test_a_shared_season_is_neither_a_coupling_nor_a_higher_rate(factor):
    season = 0.002 + 0.1 * np.sin(np.pi * np.arange(5000) / 52) ** 6
    truth, series = two_states(factor, spread=0.06, outside=season)
    result = fr.reconstruct(series, network=truth)
    expected = {("b", "spread", "a"): factor} if factor != 1 else {}
    assert {each[:3]: each.factor for each in result.couplings} == pytest.approx(expected, abs=0.06)
    assert result.overall["a_spread"][0] == pytest.approx(0.06, abs=0.003)
    assert result.dynamics.states["a"].outside == pytest.approx(season.mean(), rel=0.2)


@pytest.mark.parametrize("method", ["bayes", "meanfield", "given"])
def test_couplings_allow_for_a_delay(method):
    truth, series = two_states(0.5, spread=0.2, outside=0.001, delay=[0, 0.5, 0.3, 0.2])
    options = {"network": truth} if method == "given" else {"method": method}
    (coupling,) = fr.reconstruct(series[:2500], **options).couplings
    assert coupling[:3] == ("b", "spread", "a") and coupling.error < 0.02
    assert coupling.factor == pytest.approx(0.5, abs=0.05)
