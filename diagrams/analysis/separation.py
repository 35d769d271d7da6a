"""The separation principle, checked on the compiled model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import control
import networkx as nx
import numpy as np

from stateloop.designers.verification import poles_are_sensitive
from stateloop.diagrams.analysis.loop_wiring import LoopWiring
from stateloop.diagrams.analysis.stability import check_approximants
from stateloop.diagrams.model.assembly import Model
from stateloop.diagrams.model.compiling import channels, nonlinear_parts, state_space
from stateloop.diagrams.model.influence import between, influence
from stateloop.diagrams.synthesis.error_dynamics import ErrorDynamics, error_dynamics
from stateloop.diagrams.synthesis.estimates import with_perfect_observers
from stateloop.diagrams.synthesis.gains import Designed
from stateloop.diagrams.synthesis.halves import (
    Half,
    controller_half,
    moved_by_rounding,
    observer_half,
)
from stateloop.errors import warn
from stateloop.matrices import Array
from stateloop.schur import eigenvalues
from stateloop.timebase import TimeBase
from stateloop.wording import listing, numbers


@dataclass(frozen=True, eq=False, repr=False)
class Separation:
    """The loop in the coordinates [x; e], with e = x − x̂.

    Attributes
    ----------
    controller_poles, observer_poles : ndarray
        The eigenvalues of the two diagonal blocks. They are poles of the loop only if it `holds`.
    other_poles : ndarray
        Those of blocks outside the loop, such as a prefilter.
    poles : ndarray
        All poles of the diagram, whether or not separation holds.
    system : control.StateSpace
        Its states are the plant's, then those of integrators and other blocks, then e.
    holds : bool
        Whether the block through which x drives e is zero.
    reason : str
        Why it holds, or why not.
    """

    controller_poles: Array
    observer_poles: Array
    other_poles: Array
    poles: Array
    system: control.StateSpace
    holds: bool
    reason: str

    def __bool__(self) -> bool:
        return self.holds

    def __reduce__(self) -> tuple[Any, ...]:
        # A `control.StateSpace` holds lambdas, so it travels as its matrices and names.
        s = self.system
        model = Model(s.A, s.B, s.C, s.D, s.dt)
        system = (model, s.name, s.input_labels, s.output_labels, s.state_labels)
        return _unpickled, (vars(self) | {"system": system},)

    def __repr__(self) -> str:
        if not self.holds:
            return f"Separation does not hold. {self.reason}\n  actual poles      {numbers(self.poles)}"
        lines = [
            f"Separation holds. {self.reason}",
            f"  controller poles  {numbers(self.controller_poles)}",
            f"  observer poles    {numbers(self.observer_poles)}",
        ]
        if self.other_poles.size:
            lines.append(f"  other poles       {numbers(self.other_poles)}")
        return "\n".join(lines)


def _unpickled(fields: dict[str, Any]) -> Separation:
    return Separation(**fields | {"system": state_space(*fields["system"])})


def separation(designed: Designed) -> Separation:
    """Change coordinates, and look at the block below the diagonal."""
    network = designed.linear
    chosen = channels(designed, network, None, None)
    plants = LoopWiring(designed.checked).declared_plants
    dynamics = error_dynamics(network, designed.estimates, designed.blocks, *chosen.ports(), plants)

    everything = influence(network, also=designed.delays(network.parts))
    for name in (*designed.nonlinear_blocks, *designed.delays(network.parts)):
        if between(everything, name, [name]) or network.parts[name].states:
            designed.require_linear([name], "separation", exactly=True)
    check_approximants(network, poles=True)
    graph = influence(with_perfect_observers(network, designed.estimates))
    looped = {
        name for loop in nx.strongly_connected_components(graph) if len(loop) > 1 for name in loop
    }
    looped |= set(nx.nodes_with_selfloops(graph))
    looped = looped.union(plants, *(estimate.blocks for estimate in designed.estimates.values()))
    inside = np.array(
        [n in looped for n in dynamics.blocks for _ in network.parts[n].states], dtype=bool
    )
    x, e, dt = slice(dynamics.split), slice(dynamics.split, None), dynamics.model.dt
    A, terms, estimates = dynamics.model.A, dynamics.terms, designed.estimates
    upper = cache(partial(controller_half, network, estimates, dynamics))
    lower = partial(observer_half, network, estimates, designed.blocks, dynamics)
    controller = _poles("controller poles", A[x, x], terms[x, x], dt, upper, inside)
    other = _poles("other poles", A[x, x], terms[x, x], dt, upper, ~inside)
    observer = _poles("observer poles", A[e, e], terms[e, e], dt, lower)
    if holds := not dynamics.drivers:
        poles = np.sort_complex(np.concatenate([controller, observer, other]))
    else:
        poles = _poles("poles of the loop", dynamics.compiled, np.abs(dynamics.compiled), dt)

    errors = [
        f"{name}.error_{state}"
        for name in designed.estimates
        for state in network.parts[name].states
    ]
    states = [*network.state_labels(dynamics.blocks), *errors]
    return Separation(
        controller,
        observer,
        other,
        poles,
        chosen.system(chosen.picked(dynamics.model), designed.checked.netlist.name, states),
        holds,
        _reason(designed, dynamics) + _caveat(designed),
    )


def _poles(
    what: str,
    A: Array,
    terms: Array,
    dt: TimeBase,
    exact: Callable[[], Half | None] = lambda: None,
    kept: Array | slice = slice(None),
) -> Array:
    """The eigenvalues on the kept states, by plain `eig` only where that is sure to serve."""
    A, terms = A[kept][:, kept], terms[kept][:, kept]
    if not A.size or not poles_are_sensitive(A, terms, dt):
        return np.sort_complex(np.linalg.eigvals(A))
    half = exact()
    if half and (poles := Half(*(M[kept][:, kept] for M in half)).poles(dt)) is not None:
        return np.sort_complex(poles)
    poles = np.sort_complex(eigenvalues(A))
    if moved_by_rounding(A, terms, poles, dt):
        warning = (
            f"Double precision cannot hold the {what}: rounding in the last digit of the matrices "
            "moves them. Place poles nearer the plant's own speed."
        )
        warn([warning])
    return poles


def _caveat(designed: Designed) -> str:
    others = nonlinear_parts(designed.network)
    return f" This is for small signals, with {listing(others)} taken as linear." if others else ""


def _reason(designed: Designed, dynamics: ErrorDynamics) -> str:
    if not designed.estimates:
        return "There is no observer, so all poles are the controller's."
    if not dynamics.drivers:
        return "The estimation error does not depend on the state."
    sentences = []
    for name, states in dynamics.drivers.items():
        estimate = designed.estimates[name]
        plant = listing(estimate.blocks)
        if not estimate.blocks:
            cause = "its model has other states than the blocks that feed it"
        elif estimate.observer.model is None:
            cause = f"{name}.u does not carry the input of {plant}"
        else:
            cause = f"its model differs from {plant}, or {name}.u is not the input of {plant}"
        sentences.append(f"The error of {name} is driven by {listing(states)}: {cause}.")
    return " ".join(sentences)
