"""Running a trial, and the table of what the trials measured."""

import csv
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from experiments import METHODS, Trial

import fastrecon as fr

# The paper's three measures. Columns without a prefix are means over nodes.
MEASURES = {"auroc": "AUROC", "aupr": "AUPR", "success_rate": "success rate"}
POOLED = "pooled_"
STATES = {"virtual": "aware", "physical": "infected"}


@dataclass(frozen=True)
class Table:
    """Rows of one experiment or of many."""

    rows: list[dict]

    def where(self, **wanted) -> "Table":
        return Table([row for row in self.rows if all(row[k] == v for k, v in wanted.items())])

    def column(self, name: str) -> np.ndarray:
        return np.array([row[name] for row in self.rows])

    def distinct(self, name: str) -> list:
        return sorted({row[name] for row in self.rows})

    def by_seed(self, *names: str) -> np.ndarray:
        """For each seed, the mean of these columns over its rows."""
        parts = (self.where(seed=seed) for seed in self.distinct("seed"))
        return np.array([np.mean([part.column(name) for name in names]) for part in parts])

    def write(self, path: Path) -> None:
        with open(path, "w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, self.rows[0])
            writer.writeheader()
            writer.writerows(self.rows)


@dataclass(frozen=True)
class Outcome:
    """A row for each length, method and layer. CS-Aarhus also keeps its nodes and its results."""

    rows: list[dict]
    node_rows: list[dict]
    results: dict[str, fr.Result]


def run_trial(trial: Trial) -> Outcome:
    series = fr.simulate(
        trial.truth, trial.rates, steps=max(trial.lengths), seed=trial.seed, threads=1
    )
    if trial.noise:
        series = series.with_noise(trial.noise, seed=trial.seed)
    outcome = Outcome([], [], {})
    for steps in trial.lengths:
        part = series[:steps]
        for method in METHODS:
            # Some experiments break the model on purpose.
            with warnings.catch_warnings(action="ignore", category=fr.DataWarning):
                result = fr.reconstruct(part, method=method, seed=trial.seed, threads=1)
            accuracy = fr.evaluate(result, trial.truth)
            for layer in trial.layers:
                setting = {
                    "experiment": trial.experiment,
                    "network": trial.network,
                    "steps": steps,
                    "seed": trial.seed,
                    "method": method,
                    "layer": layer,
                }
                outcome.rows.append(setting | _layer_row(trial, part, layer, accuracy[layer]))
                if _studies_nodes(trial, steps):
                    nodes = _node_rows(trial, part, result.layers[layer])
                    outcome.node_rows.extend(setting | node for node in nodes)
            if trial.experiment == "aarhus" and trial.seed == 0:
                outcome.results[method] = result
    return outcome


def _studies_nodes(trial, steps):
    hubs = (trial.experiment, trial.network, trial.coupled) == ("coupling", "ba", True)
    return (trial.experiment == "aarhus" or hubs) and steps == max(trial.lengths)


def _layer_row(trial, series, layer, accuracy):
    virtual_degree, physical_degree = trial.degrees or (None, None)
    measures = [*MEASURES, "f1"]
    return {
        "coupled": trial.coupled,
        "virtual_degree": virtual_degree,
        "physical_degree": physical_degree,
        "noise": trial.noise,
        "prevalence": float(getattr(series, STATES[layer]).mean()),
        **{name: getattr(accuracy.by_node, name) for name in measures},
        **{POOLED + name: getattr(accuracy, name) for name in measures},
    }


def _node_rows(trial, series, layer):
    """For each node with links, how its true links' scores stand to its other scores."""
    links = {name: matrix.toarray() != 0 for name, matrix in trial.truth.layers.items()}
    scores = layer.scores.toarray()
    prevalence = getattr(series, STATES[layer.name]).mean(axis=0)
    for node, is_link in enumerate(links[layer.name].T):
        of_links = scores[is_link, node]
        of_others = scores[~is_link & (np.arange(len(scores)) != node), node]
        if not len(of_links):
            continue
        yield {
            "node": node + 1,
            "virtual_degree": int(links["virtual"][:, node].sum()),
            "physical_degree": int(links["physical"][:, node].sum()),
            "prevalence": float(prevalence[node]),
            "median_link": float(np.median(of_links)),
            "median_non_link": float(np.median(of_others)),
            "lowest_link": float(of_links.min()),
            "highest_non_link": float(of_others.max()),
            "gap": float(of_links.min() - of_others.max()),
            "threshold": np.nan if layer.thresholds is None else float(layer.thresholds[node]),
        }
