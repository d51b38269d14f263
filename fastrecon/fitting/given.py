"""`network=`: all that can be fitted on a layer's links, and whether the series bears them out."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from fastrecon.answers.last_fit import LastFit
from fastrecon.arrays import Floats, sums_by
from fastrecon.bayes.answers import fit_in_blocks
from fastrecon.bayes.job import Job
from fastrecon.bayes.summary import adapted_levels
from fastrecon.diagnostics.symptoms import LEAST_NOISE, Findings, misfits_of, signs_after_adapting
from fastrecon.fitting.goodness import goodness
from fastrecon.fitting.linked import LinkedModel, neighbours_in
from fastrecon.fitting.strengths import learn_spread
from fastrecon.model.baseline import TERMS
from fastrecon.model.baseline.drive import Drive
from fastrecon.result import OK, UNDERDETERMINED, UNDETERMINED, Checks, Estimate

# A node with fewer events than this says little of its links.
_FEW_EVENTS = 10


def learn_on_links(
    job: Job, links: csr_array, findings: Findings | None, noise: float = 0.0
) -> LinkedModel:
    """links: weights[source, target]. findings: None if the paper's model is not in doubt."""
    adapt, is_noisy = job.options.adapt and findings is not None, noise > LEAST_NOISE
    # Noise alone makes earlier steps tell something, and is better met by a floor.
    terms = [] if not adapt else [Drive] if is_noisy else TERMS
    delays = adapt and (not is_noisy or "delay" in (findings or Findings()).needs)
    incoming = csr_array(links.T, dtype=float).sorted_indices()
    return LinkedModel.learn(
        job.model_data, incoming, job.options, terms=terms, delays=delays, cache=job.cache
    )


def _checks(linked: LinkedModel, findings: Findings | None, adapt: bool) -> Checks:
    model, same_step, kinds = linked.model, None, []
    if findings:
        # Missing links mimic misfits, so on states a sign must have outlasted a search for them.
        signs, kinds = (
            findings.signs,
            [x for x in findings.needs if not adapt or x == "persistence"],
        )
        if adapt and (model.additions or not linked.sample.data.has_spells):
            left, same_step = signs_after_adapting(linked.sample, signs)
            signs = [x for x in left if x in signs or not linked.sample.data.has_spells]
        # One outbreak is too little to choose a network from, but enough to test one.
        kinds += [kind for kind in signs if kind != "one outbreak"]
    return Checks(
        period=model.period,
        adaptations=tuple(model.additions),
        misfits=misfits_of(kinds),
        family=model.family.name,
        size=1 / model.family.dispersion if model.family.dispersion else None,
        max_lag=model.lags.max_lag,
        same_step=same_step,
    )


def measure_links(job: Job, linked: LinkedModel, findings: Findings | None) -> Estimate:
    """All but the rates of a state, which `ModelFit` adds."""
    sample, model, incoming = linked.sample, linked.model, linked.incoming
    data, everyone = sample.data, neighbours_in(incoming, np.arange(sample.data.nodes))
    start = {name: np.tile(prior[:, 0], (data.nodes, 1)) for name, prior in sample.priors.items()}
    task = LastFit.of(model, sample.priors, sample, start, everyone, np.ones(incoming.nnz))
    task = replace(task, centres=np.log(everyone.weight), spread=learn_spread(sample))
    found = fit_in_blocks(job, task)
    hazards = linked.gain * np.exp(found["link_hazard"])
    errors = (
        hazards * np.sqrt(found["link_variance"]) * (np.exp(-hazards) if data.has_spells else 1)
    )

    def matrix(values: Floats) -> csr_array:
        return csr_array(csr_array((values, incoming.indices, incoming.indptr), incoming.shape).T)

    links, outside = csr_array(incoming.T > 0), adapted_levels(linked.sample)[1]
    drive = model.family.mean(np.append(outside[1:], outside[-1]) if data.has_spells else outside)
    lacking = [(links.sum(axis=0) > 0) & (data.events < least) for least in (1, _FEW_EVENTS)]
    return Estimate(
        scores=links.astype(np.float64),
        adjacency=links,
        status=np.select(lacking, [UNDETERMINED, UNDERDETERMINED], OK),
        rates={},
        spontaneous=float(drive.mean()),
        drive=drive if len(drive) == data.steps else None,
        delays=model.lags.delays(),
        checks=_checks(linked, findings, job.options.adapt),
        strengths=matrix(model.family.mean(hazards)),
        strength_errors=matrix(errors),
        caused=sums_by(everyone.source, found["caused"], data.nodes),
        parameters=task.stored(data, found, linked.gain),
        fit=goodness(linked, task.spread),
    )
