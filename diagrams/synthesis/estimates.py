"""Each observer's model, and which of the diagram's states it estimates."""

from dataclasses import dataclass, replace

import numpy as np

from stateloop.blocks.equations import Linear
from stateloop.blocks.linear_model import linear_model
from stateloop.blocks.linearized import Linearized
from stateloop.blocks.nonlinear_plant import NonlinearPlant
from stateloop.blocks.observer import Observer, perfect_outputs
from stateloop.blocks.state_space import Plant, StateSpace
from stateloop.diagrams.graph.checking import Checked
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.assembly import Model, assemble, single_rate
from stateloop.diagrams.model.influence import isolate
from stateloop.diagrams.model.network import Network, Part
from stateloop.errors import DesignError, WiringError
from stateloop.matrices import Array
from stateloop.schur import balancing
from stateloop.timebase import TimeBase, same_period

# Two models whose responses agree this well are one system in two sets of coordinates.
_SAME_SYSTEM = 1e-8


@dataclass(frozen=True)
class Estimate:
    """The state of `model` stands for T·x, where x stacks the states of `blocks`.

    `blocks` is empty where the model's state stands for nothing in the diagram.
    """

    observer: Observer
    model: Plant
    blocks: tuple[str, ...]
    T: Array


def model_in_diagram(checked: Checked, linear: Network, name: str) -> Plant | None:
    """A block's linear model. A user's depends on the widths and the time base that it is given."""
    block, part = checked.netlist.blocks[name], linear.parts[name]
    if isinstance(block, StateSpace | NonlinearPlant):
        return linear_model(block)
    if not (isinstance(part.equations, Linear) and part.order and part.inputs and part.outputs):
        return None
    return linear_model(Linearized.like(block, checked.widths[name], part.equations, part.dt))


def estimate_of(checked: Checked, network: Network, name: str, observer: Observer) -> Estimate:
    """The observer's model in the observer's time base, and the states that it stands for."""
    feeder = checked.roles.observed.get(name)
    plant = None if feeder is None else model_in_diagram(checked, network, feeder)
    dt = checked.clocks[name]
    if observer.model is None:
        assert feeder is not None
        if plant is None:
            raise DesignError(f"{name} takes its model from {feeder}, which has no linear form.")
        model = _in_time_base(_as_measured(network, name, feeder, plant), dt, name)
        return Estimate(observer, model, (feeder,), np.eye(len(plant.A)))
    model = _in_time_base(observer.model, dt, name)
    n = len(model.A)
    same_order = feeder is not None and network.parts[feeder].order == n
    if not (same_order and plant is not None and _same_matrices(plant, model)):
        similar = _similar_states(network, name, model)
        if similar is not None:
            return Estimate(observer, model, *similar)
    if feeder is not None and same_order:
        return Estimate(observer, model, (feeder,), np.eye(n))
    return Estimate(observer, model, (), np.zeros((n, 0)))


def with_perfect_observers(network: Network, estimates: dict[str, Estimate]) -> Network:
    """Let each observer read the true state. One with nothing to read runs its model instead."""
    for name, estimate in estimates.items():
        part, model = network.parts[name], estimate.model
        m = model.B.shape[1]
        on_u, on_x = np.split(perfect_outputs(estimate.observer, model), [m], axis=1)
        parts: dict[str, Part] = {}
        inputs, wires = {"u": m}, {}
        for block in estimate.blocks:
            parts[block] = _with_state_port(network.parts[block])
            inputs[f".{block}"] = parts[block].order
            wires[Port(name, f".{block}")] = Port(block, ".x")
        if estimate.blocks:
            equations = Linear.static(np.hstack([on_u, on_x @ estimate.T]))
        else:
            equations = Linear(model.A, model.B, on_x, on_u, states=model.states)
        parts[name] = Part(inputs, part.outputs, equations, part.dt)
        network = network.with_parts(parts, wires)
    return network


def _with_state_port(part: Part) -> Part:
    equations = part.equations
    assert isinstance(equations, Linear)
    if ".x" in part.outputs:
        return part
    C = np.vstack([equations.C, np.eye(part.order)])
    D = np.vstack([equations.D, np.zeros(equations.B.shape)])
    outputs = {**part.outputs, ".x": part.order}
    return replace(part, outputs=outputs, equations=replace(equations, C=C, D=D))


def _as_measured(network: Network, observer: str, feeder: str, plant: Plant) -> Plant:
    """The plant with the outputs that reach the observer, through any gains and selections."""
    static = assemble(network.opened(name for name, part in network.parts.items() if part.order))
    sensor = static.readout([Port(observer, "y")])[:, static.columns(network.outputs_of(feeder))]
    if not sensor.any():
        raise WiringError(
            f"No output of {feeder} reaches {observer}.y through gains and sums alone. "
            f"Give {observer} a model= that holds all that lies between its u and its y."
        )
    equations = network.parts[feeder].equations
    assert isinstance(equations, Linear)
    C, D = sensor @ equations.C, sensor @ equations.D[:, : plant.B.shape[1]]
    return Plant(
        plant.A, plant.B, C, D, dt=plant.dt, states=plant.states, disturbance=plant.disturbance
    )


def _in_time_base(model: Plant, dt: TimeBase, name: str) -> Plant:
    if dt is True and not model.dt:
        raise WiringError(
            f"{name} runs with dt=True, an unknown period, at which its continuous model cannot "
            "be sampled. Give it a sample time in seconds."
        )
    if dt and not model.dt:
        return model.sampled(dt)
    if model.dt is True and dt:
        return Plant(model, dt=dt)
    if not same_period(model.dt, dt):
        raise WiringError(
            f"{name} runs with dt = {dt}, but its model has dt = {model.dt}. Leave its dt out."
        )
    return model


def _same_matrices(plant: Plant, model: Plant) -> bool:
    if model.dt and not plant.dt:
        plant = plant.sampled(model.dt)
    pairs = ((plant.A, model.A), (plant.B, model.B))
    return all(a.shape == b.shape and np.allclose(a, b, _SAME_SYSTEM, 0) for a, b in pairs)


def _similar_states(
    network: Network, name: str, model: Plant
) -> tuple[tuple[str, ...], Array] | None:
    """T, if the model is what lies between the observer's u and y, in other coordinates."""
    wire = network.wires[Port(name, "u")]
    cut, u, _ = network.tapped(wire, range(network.width(wire)))
    cut, inside = isolate(cut, u, Port(name, "y"))
    blocks = tuple(block for block in inside if cut.parts[block].order)
    if not blocks:
        return None
    if model.dt:
        # A sampler at the observer's rate gives the drawn system the time base of the model.
        sampler = Part({}, {}, Linear.static(np.zeros((0, 0))), model.dt)
        cut = cut.with_parts({".sampler": sampler})
    try:
        drawn = single_rate(cut).model([u], [Port(name, "y")])
    except WiringError:
        return None
    T = _intertwining(model, drawn)
    return None if T is None else (blocks, T)


def _intertwining(model: Plant, drawn: Model) -> Array | None:
    """The T for which the model's state is T·x, found from the responses of both to a state."""
    n = len(model.A)
    sizes = np.abs(np.linalg.eigvals(model.A))
    sizes = sizes[sizes > 0] if sizes.any() else np.ones(1)
    points = np.geomspace(sizes.min() / 2, sizes.max() * 2, n + 1) * np.exp(1.3j)

    def responses(A: Array, C: Array) -> Array:
        rows = np.vstack([np.linalg.solve((s * np.eye(len(A)) - A).T, C.T).T for s in points])
        return np.vstack([rows.real, rows.imag])

    scale = balancing(model.A)
    ours, theirs = responses(model.A, model.C) * scale, responses(drawn.A, drawn.C)
    weight = 1 / np.maximum(np.abs(ours).max(axis=1, keepdims=True), np.finfo(float).tiny)
    T = np.linalg.lstsq(ours * weight, theirs * weight, rcond=None)[0]
    A, B = model.A * scale / scale[:, None], model.B / scale[:, None]
    pairs = ((T @ drawn.A, A @ T), (T @ drawn.B, B), (model.C * scale @ T, drawn.C))
    agree = all(np.linalg.norm(a - b) <= _SAME_SYSTEM * np.linalg.norm(b) for a, b in pairs)
    return np.asarray(scale[:, None] * T) if agree else None
