"""What spreads, where, and how the states of a node act on each other.

The simulator and the estimators' channels both come from this description. In a step, all nodes
change at once, from the states of the step before:

1. A node enters a state with chance 1 − (1 − outside)(1 − spread)^c, where c of its neighbours
   are in the state `by`, unless it is in a rival state. Of two rivals, the first in `order` wins.
2. A node leaves a state with chance `decay`, and then enters the state that this one `becomes`.
3. A node that is now in a state is also in those that it `implies`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from fastrecon.errors import InputError
from fastrecon.network import Multiplex
from fastrecon.states import State, listed, read_state, write_state

MOST_STATES = 24  # A node's states are the digits of one integer, with room to spare.

_RATE_NAMES = {
    "aware": ("inform", "forget"),
    "infected": ("infect", "recover"),
    "recovered": ("immunise", "wane"),
}


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Dynamics:
    """The states of a model, each with a dict of these keys. All may be left out.

    spread: the chance per step that one neighbour passes the state on.
    layer: where it spreads; by default, on the layer of the state's own name.
    by: the neighbours' state that passes it on; by default, the same one.
    decay: the chance per step of leaving the state.
    outside: the chance per step of entering it, whatever the neighbours do.
    spread_if, decay_if: {other state: factor}; the rate is multiplied while the node is in it.
    becomes: the state that a node enters as it leaves this one. The two exclude each other.
    implies, excludes: states that a node in this one is always in, and never in.

    A chance is a number, or one per node. "?" stands for a chance or factor that is to be fitted.

    >>> Dynamics(masks={"spread": 0.2, "decay": 0.3},
    ...          flu={"spread": 0.3, "decay": 0.4, "spread_if": {"masks": 0.5}})
    """

    states: Mapping[str, State]

    def __init__(self, states: Mapping[str, Any] | None = None, /, **more: Any) -> None:
        if not isinstance(states, Mapping | None):
            raise InputError(f"Dynamics takes a dict of states, not {type(states).__name__}")
        given = {**(states or {}), **more}
        if not 0 < len(given) <= MOST_STATES:
            raise InputError(f"dynamics need 1 to {MOST_STATES} states, not {len(given)}")
        checked = {name: read_state(name, entry, list(given)) for name, entry in given.items()}
        object.__setattr__(self, "states", MappingProxyType(checked))
        for name in checked:
            self._check_relations(name)

    @classmethod
    def uau_sis(cls) -> Self:
        """The paper's model. `Rates` sets its rates."""
        aware = {"layer": "virtual", "spread": 0.3, "decay": 0.8}
        infected = {"layer": "physical", "spread": 0.4, "decay": 0.8, "implies": "aware"}
        return cls(aware=aware, infected=infected | {"spread_if": {"aware": 0.5}})

    @classmethod
    def sis(cls, *, infect: Any = 0.4, recover: Any = 0.8, layer: str = "physical") -> Self:
        """Infection that leaves no immunity."""
        return cls(infected={"layer": layer, "spread": infect, "decay": recover})

    @classmethod
    def si(cls, *, infect: Any = 0.4, layer: str = "physical") -> Self:
        """Infection for good, as in a cascade of adoptions."""
        return cls.sis(infect=infect, recover=None, layer=layer)

    @classmethod
    def sir(cls, *, infect: Any = 0.4, recover: Any = 0.8, layer: str = "physical") -> Self:
        """Infection, and then immunity for good."""
        return cls.sirs(infect=infect, recover=recover, wane=None, layer=layer)

    @classmethod
    def sirs(
        cls, *, infect: Any = 0.4, recover: Any = 0.8, wane: Any = 0.1, layer: str = "physical"
    ) -> Self:
        """Infection, and then immunity that wanes."""
        infected = {"layer": layer, "spread": infect, "decay": recover, "becomes": "recovered"}
        return cls(infected=infected, recovered={"decay": wane})

    @cached_property
    def implied(self) -> Mapping[str, frozenset[str]]:
        """For each state, all that follow from it, directly or not."""
        implied = {name: frozenset(state.implies) for name, state in self.states.items()}
        for via in implied:
            implied |= {name: to | implied[via] for name, to in implied.items() if via in to}
        return implied

    @cached_property
    def rivals(self) -> Mapping[str, frozenset[str]]:
        """For each state, all that a node in it cannot be in."""
        stated = {(a, b) for a, state in self.states.items() for b in state.excludes}
        stated |= {(a, state.becomes) for a, state in self.states.items() if state.becomes}
        stated |= {(b, a) for a, b in stated}
        bearers = {name: (name, *self.implying(name)) for name in self.states}
        pairs = {(x, y) for a, b in stated for x in bearers[a] for y in bearers[b]}
        return {name: frozenset(y for x, y in pairs if x == name) for name in self.states}

    @cached_property
    def order(self) -> tuple[str, ...]:
        """The states as listed, but each before those that it implies."""
        return tuple(sorted(self.states, key=lambda name: -len(self.implied[name])))

    def implying(self, name: str) -> tuple[str, ...]:
        """The states from which this one follows."""
        return tuple(other for other in self.states if name in self.implied[other])

    @property
    def layers(self) -> dict[str, str]:
        """For each layer, the state that spreads on it (the last, if several do)."""
        return {state.layer: name for name, state in self.states.items() if state.layer}

    def layers_of(self, network: Multiplex) -> dict[str, csr_array]:
        """A network's layers, of which none may be lacking. A file's one layer needs no name."""
        present = network.layers
        if network._unstated.layer_name and len(self.layers) == 1:
            return dict(zip(self.layers, present.values(), strict=True))
        for layer, name in self.layers.items():
            if layer not in present:
                raise InputError(
                    f"{name!r} spreads on the layer {layer!r}, but the network has only "
                    + listed(present)
                )
        return present

    @staticmethod
    def rate_names(name: str) -> tuple[str, str]:
        """What a state's spread and decay are called among the rates."""
        return _RATE_NAMES.get(name, (f"{name}_spread", f"{name}_decay"))

    def meanings(self) -> dict[str, str]:
        """Each rate's name, and what it is the chance of."""
        meanings = {}
        for name, state in self.states.items():
            spread, decay = self.rate_names(name)
            if state.layer:
                meanings[spread] = f"one {state.layer} neighbour passes on '{name}'"
            if len(state.spread_if) == 1:
                (other,) = state.spread_if
                meanings[f"{spread}_{other}"] = f"the same, to a node that is '{other}'"
            if state.decay is not None:
                meanings[decay] = f"a node ceases to be '{name}'"
        return meanings

    def with_rates(self, rates: Mapping[str, ArrayLike]) -> "Dynamics":
        """The same model, with other values for some states' spread or decay, by rate name."""
        places = {
            rate: (name, key)
            for name, state in self.states.items()
            for rate, key in zip(self.rate_names(name), ("spread", "decay"), strict=True)
            if getattr(state, key) is not None
        }
        entries = self.to_dict()
        for rate, value in rates.items():
            if rate not in places:
                raise InputError(f"these dynamics have no rate {rate!r}, only {listed(places)}")
            entries[places[rate][0]][places[rate][1]] = value
        return Dynamics(entries)

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """The description in plain lists and dicts, fit for JSON. `Dynamics` takes it back."""
        return {name: write_state(name, state) for name, state in self.states.items()}

    def _check_relations(self, name: str) -> None:
        state, implied, rivals = self.states[name], self.implied[name], self.rivals[name]
        if name in implied:
            raise InputError(f"{name!r} implies itself: states that imply each other are one")
        if name in rivals:
            raise InputError(f"no node can be {name!r}: it implies a state that it excludes")
        for key, fixed in (("spread_if", {*self.implying(name)}), ("decay_if", implied)):
            if idle := sorted((rivals | fixed) & set(getattr(state, key))):
                raise InputError(
                    f"{key} of {name!r} names {idle[0]!r}, which cannot vary while that rate acts"
                )
        if state.becomes:
            if holders := self.implying(name):
                raise InputError(
                    f"{name!r} cannot become {state.becomes!r}, since {holders[0]!r} implies it"
                )
            if clash := sorted(self.rivals[state.becomes] - rivals - {name}):
                raise InputError(
                    f"{name!r} becomes {state.becomes!r}, which excludes {clash[0]!r}: "
                    f"{name!r} must exclude it too"
                )

    def __reduce__(self) -> tuple[Any, ...]:
        return Dynamics, (self.to_dict(),)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Dynamics):
            return NotImplemented
        return self.order == other.order and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        lines = ["Dynamics:"]
        for name, entry in self.to_dict().items():
            lines.append(f"{name}: " + ", ".join(f"{k} {_brief(v)}" for k, v in entry.items()))
        return "\n  ".join(lines)


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return " and ".join(f"{key} × {_brief(each)}" for key, each in value.items())
    if isinstance(value, list):
        return " and ".join(value) if isinstance(value[0], str) else "per node"
    return value if isinstance(value, str) else f"{value:.3g}"


BUILT_IN = {
    "uau-sis": Dynamics.uau_sis(),
    "sis": Dynamics.sis(),
    "si": Dynamics.si(),
    "sir": Dynamics.sir(),
    "sirs": Dynamics.sirs(),
}
# The paper's model, and each of its layers alone.
PAPER = {
    frozenset(dynamics.states): dynamics
    for dynamics in (
        BUILT_IN["uau-sis"],
        BUILT_IN["sis"],
        Dynamics(aware=BUILT_IN["uau-sis"].states["aware"]),
    )
}


def as_dynamics(given: Any) -> Dynamics:
    """A `Dynamics`, from one, from its dict, or from the name of a built-in one."""
    if isinstance(given, Dynamics | Mapping):
        return given if isinstance(given, Dynamics) else Dynamics(given)
    if not isinstance(given, str) or given.lower() not in BUILT_IN:
        raise InputError(f"dynamics must be a Dynamics or one of {listed(BUILT_IN)}, not {given!r}")
    return BUILT_IN[given.lower()]
