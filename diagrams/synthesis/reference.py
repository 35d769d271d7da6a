"""Nbar: the inverse of the steady-state gain from its output to the tracked outputs."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from stateloop.blocks.block import Block
from stateloop.blocks.equations import Linear
from stateloop.blocks.routing import pick_positions
from stateloop.designers.design import Design
from stateloop.designers.verification import spectrum
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.assembly import Model, single_rate
from stateloop.diagrams.model.influence import add_probe, between, influence, only
from stateloop.diagrams.model.network import Network, Part
from stateloop.diagrams.synthesis.error_dynamics import error_dynamics
from stateloop.diagrams.synthesis.estimates import Estimate, with_perfect_observers
from stateloop.errors import DesignError, WiringError
from stateloop.matrices import Array
from stateloop.rounding import UNCERTAIN, uncertainty_text
from stateloop.steady import SteadyState, steady_state
from stateloop.timebase import grows, origin
from stateloop.wording import count, listing, numbers

# Relative to the largest rate in a block, a pole this near the origin integrates.
_INTEGRATING = 1e-10
# Less certain than this, the steady-state gain is sought without the observers.
_ACCURATE = 1e-10


@dataclass(frozen=True)
class Reference:
    """The parts between an Nbar and its plant's output, apart from integral action.

    With integral action, the output follows the reference whatever else that feeds.
    """

    name: str
    output: Port
    track: tuple[int, ...] | None
    network: Network
    blocks: list[str]
    has_integral_action: bool


def read_reference(
    network: Network, name: str, plant: str, track: tuple[int, ...] | None
) -> Reference:
    """Find what lies between Nbar and the plant's output."""
    output = network.outputs_of(plant)[0]
    network = add_probe(network, ".tracked", output)
    graph = influence(network)
    graph.remove_edges_from(list(graph.in_edges(name)))
    # An integrator that Nbar reaches only through the plant is integral action. It would bring
    # the output to the reference whatever Nbar is, so Nbar is for the state feedback alone.
    ahead = nx.descendants(nx.restricted_view(graph, [plant], []), name)
    integrators = [
        block
        for block in between(graph, name, [".tracked"])
        if block != plant and block not in ahead and integrates(network.parts[block])
    ]
    graph.remove_nodes_from(integrators)
    blocks = [block for block in between(graph, name, [".tracked"]) if block != ".tracked"]
    return Reference(name, output, track, network, blocks, bool(integrators))


def reference_model(reference: Reference, start: Port | None = None) -> Model:
    """The loop from Nbar's output, or from another free signal, to the tracked outputs."""
    name, output = reference.name, reference.output
    try:
        model = single_rate(only(reference.network, reference.blocks)).model(
            [start or Port(name, "y")], [output]
        )
    except WiringError as fault:
        raise DesignError(f"{name} cannot be computed. {fault}") from None
    try:
        rows = pick_positions(reference.track or slice(None), len(model.C), str(output))
    except WiringError as fault:
        raise WiringError(f"In {name}'s track: {fault}") from None
    return model._replace(C=model.C[rows], D=model.D[rows])


def without_observers(
    reference: Reference, estimates: Mapping[str, Estimate], blocks: Mapping[str, Block]
) -> Reference | None:
    """The same with perfect observers, if neither Nbar nor any state drives their errors."""
    serving = {name: estimates[name] for name in reference.blocks if name in estimates}
    if not serving or not all(e.blocks and n in blocks for n, e in serving.items()):
        return None
    observed = [block for estimate in serving.values() for block in estimate.blocks]
    network = only(reference.network, [*reference.blocks, *observed])
    dynamics = error_dynamics(network, serving, blocks, [Port(reference.name, "y")])
    if dynamics.drivers or dynamics.model.B[dynamics.split :].any():
        return None
    return replace(reference, network=with_perfect_observers(reference.network, serving))


def design_reference(
    reference: Reference, simpler: Callable[[Reference], Reference | None] = lambda _: None
) -> Design:
    """N̄ = G⁺(I − H), where G is the steady-state gain from Nbar's output to the tracked outputs.

    H is that from Nbar's input by other ways, such as Nx in u = N̄r − K(x − Nx·r). It is mostly 0.

    `simpler` gives a loop of the same G, for where rounding spoils that of the whole loop.
    """
    name, output = reference.name, reference.output
    model = reference_model(reference)
    outputs, inputs = model.D.shape
    if outputs > inputs:
        raise DesignError(
            f"{name} cannot make {count(outputs, 'output')} of {output.block} follow a reference "
            f"with {count(inputs, 'input')}. Pick {inputs} with track=, as in track={list(range(inputs))}."
        )
    width = reference.network.width(Port(name, "u"))
    if width != outputs:
        raise WiringError(
            f"{name}'s input is {width} wide, but it tracks {count(outputs, 'output')} of "
            f"{output.block}. Give the reference that width, or pick outputs with track=."
        )
    steady = steady_state(*model)
    if not _uncertainty(steady) <= _ACCURATE and (same := simpler(reference)):
        reference, steady = same, steady_state(*reference_model(same))
    _refuse_if_singular(steady, reference, model)
    gain = np.linalg.pinv(steady.gain, 0) if outputs < inputs else np.linalg.inv(steady.gain)
    bypass, warnings = _bypass_gain(reference, outputs)
    if bypass.any():
        gain = gain @ (np.eye(outputs) - bypass)
    poles, sensitivity = spectrum(model.A)
    unstable = poles[grows(poles, model.dt)]
    if unstable.size:
        warnings.append(
            f"{name} is set for a steady state that the loop never reaches: it has unstable poles "
            f"at {numbers(unstable)}."
        )
    if (uncertainty := _uncertainty(steady)) > UNCERTAIN:
        warnings.append(uncertainty_text(name, uncertainty))
    tracked = f"{output}{list(reference.track or ()) or ''}"
    return Design(
        gain,
        poles,
        None,
        f"unit steady-state gain to {tracked}",
        float(np.abs(steady.gain @ gain + bypass - np.eye(outputs)).max()),
        sensitivity,
        warnings=tuple(warnings),
        details={"steady_state_gain": steady.gain}
        | ({"bypass_gain": bypass} if bypass.any() else {}),
    )


def _bypass_gain(reference: Reference, outputs: int) -> tuple[Array, list[str]]:
    """The steady-state gain from Nbar's input that does not pass Nbar, or a warning."""
    name, network, none = reference.name, reference.network, np.zeros((outputs, outputs))
    wire = network.wires[Port(name, "u")]
    if reference.has_integral_action or list(network.wires.values()).count(wire) == 1:
        return none, []
    network, start, _ = network.tapped(wire, range(outputs))
    graph = influence(network)
    graph.remove_node(name)
    blocks = between(graph, start.block, [".tracked"])
    if not blocks:
        return none, []
    blocks.remove(".tracked")
    if all(isinstance(network.parts[block].equations, Linear) for block in blocks):
        with contextlib.suppress(DesignError):
            model = reference_model(replace(reference, network=network, blocks=blocks), start)
            if (steady := steady_state(*model)).exists:
                return np.where(np.abs(steady.gain) > steady.rounding, steady.gain, 0), []
    others = listing(block for block in blocks if block not in reference.blocks)
    return none, [
        f"{name} leaves out that its input also reaches {reference.output} through {others}, so the "
        "output may settle off the reference. Give that way a fixed linear gain, or give "
        f"{name} a value."
    ]


def _uncertainty(steady: SteadyState) -> float:
    """How far rounding can move the gain that N̄ makes the identity."""
    if not steady.exists or steady.has_zero:
        return np.inf
    product = steady.rounding @ np.abs(np.linalg.pinv(steady.gain, 0))
    return float(np.abs(np.linalg.eigvals(product)).max())


def _refuse_if_singular(steady: SteadyState, reference: Reference, model: Model) -> None:
    name, output, where = reference.name, reference.output, origin(model.dt)
    if not steady.exists:
        raise DesignError(
            f"{name} has no steady state to scale: the loop through {listing(reference.blocks)} has "
            f"a pole at {where}. Move that pole, or give {name} a value."
        )
    if steady.has_zero:
        raise DesignError(
            f"{name} cannot make {output} follow a constant: {output.block} has a zero at {where}, "
            "so the steady-state gain is singular under any feedback. Track another output."
        )


def integrates(part: Part) -> bool:
    """Whether a part has a pole at the origin."""
    if not isinstance(part.equations, Linear) or not part.order:
        return False
    rates: Array = np.abs(np.linalg.eigvals(part.equations.A) - bool(part.dt))
    return bool(rates.min() <= _INTEGRATING * rates.max())
