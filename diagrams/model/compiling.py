"""From a designed diagram to a `control.StateSpace`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import control
import numpy as np

from stateloop.blocks.equations import Free, Linear
from stateloop.blocks.lowering import TimeFunction
from stateloop.blocks.waveforms import Waveform
from stateloop.designers.models.systems import control_system
from stateloop.diagrams.graph.lookup import Tap, find
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.assembly import Model
from stateloop.diagrams.model.hybrid import HybridModel
from stateloop.diagrams.model.network import Network
from stateloop.diagrams.synthesis.gains import Designed
from stateloop.errors import WiringError
from stateloop.matrices import Array
from stateloop.wording import listing


@dataclass(frozen=True)
class Channels:
    """A network with a free signal for each chosen input."""

    network: Network
    inputs: list[Tap]
    outputs: list[Tap]

    def picked(self, model: Model) -> Model:
        """Keep the chosen entries of a model between the whole ports."""
        columns, rows = self._entries(self.inputs), self._entries(self.outputs)
        return model._replace(B=model.B[:, columns], C=model.C[rows], D=model.D[rows][:, columns])

    def ports(self) -> tuple[list[Port], list[Port]]:
        return [tap.port for tap in self.inputs], [tap.port for tap in self.outputs]

    def model(self) -> Model:
        return self.picked(HybridModel(self.network).single_rate.model(*self.ports()))

    def system(self, model: Model, name: str, states: Sequence[str]) -> control.StateSpace:
        inputs, outputs = labels(self.inputs), labels(self.outputs)
        return state_space(model, name, inputs, outputs, states)

    def _entries(self, taps: list[Tap]) -> Array:
        starts = np.cumsum([0, *(self.network.width(tap.port) for tap in taps)])
        return np.array(
            [starts[i] + e for i, tap in enumerate(taps) for e in tap.entries], dtype=int
        )


def compile_system(designed: Designed, inputs: Any, outputs: Any) -> control.StateSpace:
    """The whole linear diagram between the chosen signals."""
    network = linear_network(designed)
    chosen = channels(designed, network, inputs, outputs)
    states = network.state_labels(name for name, part in network.parts.items() if part.order)
    return chosen.system(chosen.model(), designed.checked.netlist.name, states)


def nonlinear_parts(network: Network) -> list[str]:
    """The parts that have no state-space model, apart from sources and inputs."""
    return [
        n
        for n, part in network.parts.items()
        if not isinstance(part.equations, Linear | Waveform | Free)
    ]


def linear_network(designed: Designed, remedy: str = "d.linearize()") -> Network:
    """The network, if all of it is linear."""
    others = nonlinear_parts(designed.network)
    if others:
        raise WiringError(
            f"{listing(others)} {'has' if len(others) == 1 else 'have'} no linear state-space "
            f"model, so the diagram is not linear. Use {remedy} for its linear form, or "
            "simulate it as it is."
        )
    return designed.network


def channels(designed: Designed, network: Network, inputs: Any, outputs: Any) -> Channels:
    """By default the diagram's own ports; its source blocks stand in where it has no input."""
    checked = designed.checked
    if inputs is None:
        sources = [
            n for n, p in network.parts.items() if isinstance(p.equations, Waveform | TimeFunction)
        ]
        inputs = list(checked.netlist.inputs) or sources
    entering, sums = [], {}
    for tap in (find(checked, name, as_input=True) for name in _as_list(inputs)):
        part = network.parts[tap.port.block]
        if tap.port not in sums and (part.inputs or isinstance(part.equations, Linear)):
            network, free, total = network.tapped(tap.port)
            sums[tap.port] = (free, total)
        entering.append(tap._replace(port=sums[tap.port][0]) if tap.port in sums else tap)
    leaving = [
        find(checked, name)
        for name in _as_list(list(checked.netlist.outputs) if outputs is None else outputs)
    ]
    leaving = [tap._replace(port=sums[tap.port][1]) if tap.port in sums else tap for tap in leaving]
    return Channels(network, entering, leaving)


def labels(taps: Sequence[Tap]) -> list[str]:
    """Signal labels for python-control, which allows no dots in them and needs them distinct."""
    found: dict[str, None] = {}
    for tap in taps:
        for label in tap.labels():
            label = label.replace(".", "_")
            while label in found:
                label += "_"
            found[label] = None
    return list(found)


def state_space(
    model: Model, name: str, inputs: Sequence[str], outputs: Sequence[str], states: Sequence[str]
) -> control.StateSpace:
    """A plain `control.StateSpace`, whatever the user's python-control defaults are."""
    A, B, C, D, dt = model
    n, m, p = len(A), len(inputs), len(outputs)
    # python-control 0.10 reads a 1×0 matrix as 0×0, so an input is lent and then taken back.
    system = control_system(
        A,
        B if m else np.zeros((n, 1)),
        C,
        D if m else np.zeros((p, 1)),
        dt,
        name=name.replace(".", "_"),
        inputs=list(inputs) or 1,
        outputs=list(outputs),
        states=list(states),
    )
    if not m:
        system.B, system.D = B, D
        system.set_inputs(0)
    return system


def _as_list(names: Any) -> list[Any]:
    return list(names) if isinstance(names, list | tuple) else [names]
