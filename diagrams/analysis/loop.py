"""The loop transfer function at any wire."""

from dataclasses import dataclass
from typing import Any

import control

from stateloop.diagrams.analysis.delay_model import DelayModel
from stateloop.diagrams.analysis.extraction import delayed_network, extract
from stateloop.diagrams.analysis.lifting import Lifting
from stateloop.diagrams.graph.lookup import Tap, find
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.compiling import Channels
from stateloop.diagrams.model.influence import add_probe, influence, isolate
from stateloop.diagrams.model.network import Network
from stateloop.diagrams.synthesis.gains import Designed
from stateloop.errors import WiringError
from stateloop.matrices import Array


@dataclass(frozen=True)
class Cut:
    """A network with one wire broken. A signal is sent in at `start`, and comes back at `end`.

    Attributes
    ----------
    whole, network
        All of it, and what is left when only the parts `inside` the loop keep their equations.
    """

    whole: Network
    network: Network
    inside: list[str]
    start: Tap
    end: Tap

    @property
    def wire(self) -> str:
        return self.start.name

    def model(self) -> DelayModel:
        """L at a scalar wire, signed so that negative feedback closes it."""
        found = extract(self.network, self.inside, self.start, self.end)
        model = found.loop(self.wire) if isinstance(found, Lifting) else found
        self.require_loop(model.D)
        S = model.matrix
        S[-1] *= -1
        return model.with_matrix(S, len(model.A))

    def require_loop(self, D: Array) -> None:
        if not self.inside and not D.any():
            raise WiringError(f"{self.wire} is on no loop. Name a wire inside the feedback loop.")


def loop_transfer(designed: Designed, at: Any) -> control.StateSpace:
    """L, over the states on a loop through the wire."""
    cut = cut_loop(designed, delayed_network(designed), find(designed.checked, at))
    designed.require_linear(cut.inside, f"The loop transfer at {cut.wire}", exactly=True)
    loop = Channels(cut.network, [cut.start], [cut.end])
    model = loop.model()
    cut.require_loop(model.D)
    states = loop.network.state_labels(
        name for name, part in loop.network.parts.items() if part.order
    )
    negated = model._replace(C=0 - model.C, D=0 - model.D)
    return loop.system(negated, designed.checked.netlist.name, states)


def cut_loop(designed: Designed, network: Network, tap: Tap) -> Cut:
    """Break the wire, and find what lies on a loop through it."""
    returning = network.source(tap.port)
    whole, free, _ = network.tapped(tap.port, tap.entries)
    network, inside = isolate(whole, free, returning)
    designed.require_linear(inside, f"The loop transfer at {tap.name}")
    _check_sampling(network, inside, free, returning, tap.name)
    return Cut(whole, network, inside, tap._replace(port=free), tap._replace(port=returning))


def _check_sampling(
    network: Network, inside: list[str], free: Port, returning: Port, name: str
) -> None:
    if not any(network.parts[block].dt for block in inside):
        return
    graph = influence(add_probe(network, ".back", returning))
    analog = {
        block for block in inside if network.parts[block].order and not network.parts[block].dt
    }
    if analog & set(graph.successors(free.block)) and analog & set(graph.predecessors(".back")):
        raise WiringError(
            f"{name} runs between continuous blocks of a sampled loop, where there is no loop "
            "transfer function. Break the loop at a sampled or held signal."
        )
