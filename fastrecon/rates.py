"""Probabilities per step, by name, and what a fit says of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isnan
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastrecon.errors import InputError

if TYPE_CHECKING:
    from fastrecon.dynamics import Dynamics

RATE_NAMES = ("inform", "forget", "infect", "infect_aware", "recover")

Rate = float | NDArray[np.float64]


def as_rate(name: str, given: ArrayLike, *, allow_unknown: bool) -> Rate:
    """A checked probability, or one per node. NaN passes only with `allow_unknown`."""
    try:
        values = np.ma.filled(np.ma.array(given, dtype=np.float64, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a number, or one number per node: {error}") from None
    if values.ndim > 1:
        raise InputError(f"{name} must be a number, or one per node, not of shape {values.shape}")
    valid = ((values >= 0) & (values <= 1)) | (allow_unknown & np.isnan(values))
    if not valid.all():
        position = int(np.argmin(valid))
        place = f" at position {position}" if values.ndim else ""
        raise InputError(f"{name} must lie in [0, 1], but is {values.flat[position]}{place}")
    values.flags.writeable = False
    return values if values.ndim else float(values)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Rates:
    """Probabilities per step. Each is a number, or one per receiving node, in node order.

    inform: an aware virtual neighbour informs an unaware node (the paper's λ).
    forget: an aware node that is not infected at the next step becomes unaware (δ).
    infect: an infected physical neighbour infects an unaware node (β_U).
    infect_aware: the same for an aware node (β_A); half of `infect` unless given.
    recover: an infected node recovers (μ).

    The rates of a result bear the names that its dynamics give them, such as `wane` or
    `flu_spread`. They can also be looked up as `rates["flu_spread"]`.
    """

    # A slot keeps the dynamics out of `vars(rates)`, which holds the rates alone.
    __slots__ = ("__dict__", "__weakref__", "_dynamics")

    inform: Rate
    forget: Rate
    infect: Rate
    infect_aware: Rate
    recover: Rate

    def __init__(
        self,
        *,
        inform: ArrayLike = 0.3,
        forget: ArrayLike = 0.8,
        infect: ArrayLike = 0.4,
        infect_aware: ArrayLike | None = None,
        recover: ArrayLike = 0.8,
    ) -> None:
        if infect_aware is None:
            infect_aware = as_rate("infect", infect, allow_unknown=False) / 2
        given = (inform, forget, infect, infect_aware, recover)
        self._fill(dict(zip(RATE_NAMES, given, strict=True)), allow_unknown=False)

    @classmethod
    def estimated(cls, values: Mapping[str, ArrayLike], dynamics: "Dynamics | None" = None) -> Self:
        """Rates as an estimator gives them: NaN where unknown, or left out altogether."""
        if not values or set(values) & set(RATE_NAMES):
            unknown = np.full(np.shape(next(iter(values.values()), np.nan)), np.nan)
            values = {**dict.fromkeys(RATE_NAMES, unknown), **values}
        rates = cls.__new__(cls)
        rates._fill(values, allow_unknown=True)
        object.__setattr__(rates, "_dynamics", dynamics)
        return rates

    @property
    def dynamics(self) -> "Dynamics | None":
        """The model for which these rates were estimated, if any."""
        return getattr(self, "_dynamics", None)

    def __getitem__(self, name: str) -> Rate:
        return vars(self)[name]

    __iter__ = None

    def _fill(self, given: Mapping[str, ArrayLike], *, allow_unknown: bool) -> None:
        for name, value in given.items():
            object.__setattr__(self, name, as_rate(name, value, allow_unknown=allow_unknown))
        lengths = {name: len(rate) for name, rate in vars(self).items() if np.ndim(rate)}
        if len(set(lengths.values())) > 1:
            raise InputError(f"per-node rates differ in length: {lengths}")

    def per_node(self, nodes: int) -> dict[str, NDArray[np.float64]]:
        """Each rate as float64[nodes]."""
        for name, rate in vars(self).items():
            if np.ndim(rate) and len(rate) != nodes:
                raise InputError(f"{name} has {len(rate)} values, but there are {nodes} nodes")
        return {name: np.full(nodes, rate) for name, rate in vars(self).items()}

    def __reduce__(self) -> tuple[Any, ...]:
        return self.estimated, (dict(vars(self)), self.dynamics)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Rates):
            return NotImplemented
        return vars(self).keys() == vars(other).keys() and all(
            np.array_equal(rate, other[name], equal_nan=True) for name, rate in vars(self).items()
        )

    def __repr__(self) -> str:
        return f"Rates({', '.join(f'{name}={_brief(rate)}' for name, rate in vars(self).items())})"


def _brief(rate: Rate) -> str:
    known = np.asarray(rate)[~np.isnan(rate)]
    if not known.size:
        return "unknown"
    return f"<median {np.median(known):.3g}>" if np.ndim(rate) else f"{rate:.3g}"


class Coupling(NamedTuple):
    """While a node is in the state `given`, the `rate` of `state` is multiplied by `factor`.

    rate: "spread" or "decay". error: the factor's standard error; NaN if there is none.
    """

    state: str
    rate: str
    given: str
    factor: float
    error: float

    def __str__(self) -> str:
        factor = f"{self.factor:.3g}" + ("" if isnan(self.error) else f" ± {self.error:.2g}")
        return f"{self.given} multiplies the {self.rate} of {self.state} by {factor}"


class Goodness(NamedTuple):
    """How well a layer's links account for its flips.

    gain: the share of the log loss without a network that the links remove.
    unexplained: the share of flips that came with no active neighbour.
    idle: the share of links that seem to carry nothing; NaN if that was not measured.
    """

    gain: float
    unexplained: float
    idle: float

    def __str__(self) -> str:
        return (
            f"the links remove {self.gain:.0%} of the log loss; {self.unexplained:.1%} of the "
            "flips had no active neighbour"
            + ("" if isnan(self.idle) else f"; about {self.idle:.0%} of the links carry nothing")
        )
