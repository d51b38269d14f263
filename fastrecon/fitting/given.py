"""`network=`: all that can be fitted on a layer's links, and whether the series bears them out."""

import numpy as np
from scipy.sparse import csr_array

from fastrecon.answers.fitted import Parameters
from fastrecon.answers.last_fit import LastFit, joined
from fastrecon.arrays import Floats, sums_by
from fastrecon.bayes.summary import adapted_levels
from fastrecon.channels import LayerData
from fastrecon.diagnostics.symptoms import LEAST_NOISE, Findings, misfits_of, signs_after_adapting
from fastrecon.fitting.goodness import goodness
from fastrecon.fitting.linked import LinkedModel, neighbours_in
from fastrecon.fitting.strengths import LinkStrengths
from fastrecon.model.baseline import TERMS
from fastrecon.model.baseline.drive import Drive
from fastrecon.model.data import model_data
from fastrecon.model.intensity import NETWORK
from fastrecon.options import Options
from fastrecon.quantities import CountLayer
from fastrecon.result import OK, UNDERDETERMINED, UNDETERMINED, Checks, Estimate

# A node with fewer events than this says little of its links.
_FEW_EVENTS = 10


def learn_on_links(
    data: LayerData | CountLayer,
    links: csr_array,
    options: Options,
    findings: Findings | None,
    noise: float = 0.0,
) -> LinkedModel:
    """links: weights[source, target]. findings: None if the paper's model is not in doubt."""
    adapt, is_noisy = options.adapt and findings is not None, noise > LEAST_NOISE
    # Noise alone makes earlier steps tell something, and is better met by a floor.
    terms = [] if not adapt else [Drive] if is_noisy else TERMS
    delays = adapt and (not is_noisy or "delay" in (findings or Findings()).needs)
    incoming = csr_array(links.T, dtype=float).sorted_indices()
    return LinkedModel.learn(model_data(data), incoming, options, terms=terms, delays=delays)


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


def _answers(linked: LinkedModel, strengths: csr_array) -> tuple[Floats, Parameters]:
    """What each node caused, and the intensity for forecasts."""
    sample, incoming = linked.sample, csr_array(strengths.T).sorted_indices()
    data, priors = sample.data, sample.priors
    typical = np.exp(priors[NETWORK][0, 0]) * linked.gain
    incoming.data = linked.model.family.intensity(incoming.data) / typical
    links = neighbours_in(incoming, np.arange(data.nodes))
    start = {name: np.tile(prior[:, 0], (data.nodes, 1)) for name, prior in priors.items()}
    task = LastFit.of(linked.model, priors, sample, start, links, np.ones(incoming.nnz))
    found = joined([task.of_targets(span).run(data, span) for span in task.spans(data)])
    return sums_by(links.source, found["caused"], data.nodes), task.stored(data, found, linked.gain)


def measure_links(linked: LinkedModel, findings: Findings | None, adapt: bool) -> Estimate:
    """All but the rates of a state, which `ModelFit` adds."""
    data, model, regression = linked.sample.data, linked.model, LinkStrengths(linked)
    strengths, errors = regression.measure()
    caused, parameters = _answers(linked, strengths)
    links, outside = csr_array(linked.incoming.T > 0), adapted_levels(linked.sample)[1]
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
        checks=_checks(linked, findings, adapt),
        strengths=strengths,
        strength_errors=errors,
        caused=caused,
        parameters=parameters,
        fit=goodness(regression),
    )
