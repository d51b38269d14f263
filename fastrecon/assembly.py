"""From the layers' estimates to a `Result`."""

from fastrecon.channels import LayerData, Observations
from fastrecon.fitting import ModelFit
from fastrecon.options import Options
from fastrecon.quantities import CountLayer, CountObservations
from fastrecon.rates import Rates
from fastrecon.result import Diagnostics, Estimate, Layer, Result

# The method of a result whose links were known.
GIVEN = "given"


def assemble(
    observations: Observations | CountObservations,
    estimates: dict[str, Estimate],
    method: str,
    options: Options,
    fit: ModelFit | None,
) -> Result:
    """Counts have no `fit`: their layers' strengths take the place of rates."""
    series, covariates = observations.series, options.covariates
    dynamics = fit.dynamics() if fit else None
    return Result(
        layers={
            name: _layer(data, estimates[name], method, options)
            for name, data in observations.layers.items()
        },
        rates=Rates.estimated(fit.rates if fit else {}, dynamics),
        nodes=series.nodes,
        method=method,
        directed=options.directed,
        seed=options.seed,
        steps=series.steps,
        dynamics=dynamics,
        rate_errors=fit.errors if fit and method == GIVEN else {},
        overall=fit.overall if fit and method == GIVEN else {},
        couplings=tuple(fit.couplings) if fit else (),
        positions=covariates.positions if covariates else None,
        geographic=bool(covariates and covariates.geographic),
    )


def _layer(
    data: LayerData | CountLayer, estimate: Estimate, method: str, options: Options
) -> Layer:
    exposures, flips = data.counts.sum(axis=(1, 2)), data.counts[:, :, 1].sum(axis=1)
    shared = {key: value for key, value in vars(estimate).items() if key not in ("status", "rates")}
    return Layer(
        name=data.name,
        state=data.state,
        nodes=data.observations.series.nodes,
        method=method,
        directed=options.directed,
        given=method == GIVEN,
        diagnostics=Diagnostics(exposures, flips, estimate.status),
        **shared,
    )
