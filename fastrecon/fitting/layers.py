"""What is fitted and checked on all layers, once their links are given or have been found."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from fastrecon import bayes
from fastrecon.bayes.job import Job
from fastrecon.channels import LayerData, Observations
from fastrecon.diagnostics.misfit import casts_doubt, noise_on_links
from fastrecon.diagnostics.symptoms import Findings, misfits_of
from fastrecon.execution import Executor
from fastrecon.fitting.given import learn_on_links, measure_links
from fastrecon.fitting.model import ModelFit
from fastrecon.options import Options
from fastrecon.quantities import CountObservations
from fastrecon.result import Checks, Estimate


def fit_given(
    observations: Observations | CountObservations,
    links: Mapping[str, csr_array],
    executor: Executor,
    options: Options,
    *,
    learn: bool,
) -> tuple[dict[str, Estimate], ModelFit | None]:
    """From each state's weights[source, target]. Counts have no rates, and so no `ModelFit`."""
    estimates = {}
    if isinstance(observations, CountObservations):
        for name, quantity in observations.layers.items():
            job = Job(quantity, executor, options)
            linked = learn_on_links(job, links[quantity.state], Findings())
            estimates[name] = measure_links(job, linked, Findings())
        return estimates, None
    noises = [noise_on_links(data, links[data.state]) for data in observations.layers.values()]
    fit = ModelFit(observations, min(noises, default=0.0), learn=learn)
    for name, data in observations.layers.items():
        findings = _examined(data, links[data.state], executor, options)
        job = Job(data, executor, options)
        linked = learn_on_links(job, links[data.state], findings, fit.noise)
        estimate = measure_links(job, linked, findings)
        estimates[name] = fit.fit_layer(data, linked, estimate)
    fit.fit_decays()
    return estimates, fit


def fit_found(
    observations: Observations | CountObservations,
    found: Mapping[str, Estimate],
    executor: Executor,
    options: Options,
    *,
    learn: bool,
) -> tuple[dict[str, Estimate], ModelFit | None]:
    """Estimates that bring no checks of their own are tested under the paper's model."""
    known = {name: _with_known(found[name], marks) for name, marks in options.known.items()}
    estimates = {**found, **known}
    if isinstance(observations, CountObservations):
        return estimates, None
    noise = np.mean([estimate.noise or 0.0 for estimate in estimates.values()])
    fit = ModelFit(observations, float(noise), learn=learn)
    for name, data in observations.layers.items():
        if estimates[name].checks is None:
            findings = _examined(data, estimates[name].adjacency, executor, options) or Findings()
            misfits = misfits_of([*findings.signs, *findings.needs])
            checks = Checks(period=options.period, misfits=misfits)
            estimates[name] = replace(estimates[name], checks=checks)
        fit.adopt_layer(data, estimates[name], Job(data, executor, options))
    fit.fit_decays()
    return estimates, fit


def _examined(
    data: LayerData, links: csr_array, executor: Executor, options: Options
) -> Findings | None:
    """Missing links pass for flicker or a drive, so a sign must outlast a search for them."""
    if not casts_doubt(data, links, options.period):
        return None
    return bayes.examine_after_searching(data, executor, replace(options, known={}))


def _with_known(estimate: Estimate, marks: csr_array) -> Estimate:
    """The user's word on some pairs overrules the estimator's."""
    adjacency = csr_array(estimate.adjacency.astype(np.int8) + marks > 0)
    if estimate.expected_false is None:  # The scores are no probabilities.
        return replace(estimate, adjacency=adjacency)
    scores = csr_array(estimate.scores - estimate.scores.multiply(marks != 0) + (marks > 0))
    return replace(estimate, adjacency=adjacency, scores=scores)
