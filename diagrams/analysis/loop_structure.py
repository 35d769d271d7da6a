"""The textbook parts of a diagram, for the tools that explain, report or export it."""

from collections.abc import Mapping
from dataclasses import dataclass

import networkx as nx
import numpy as np

from stateloop.blocks.block import Block
from stateloop.blocks.gains import Gain, Nbar
from stateloop.blocks.limiters import Saturation
from stateloop.blocks.linear_model import linear_model
from stateloop.blocks.observer import Observer, observer_problem
from stateloop.blocks.sampling import Delay, UnitDelay
from stateloop.blocks.state_space import Plant
from stateloop.designers.design import Design
from stateloop.designers.problem import Problem
from stateloop.designers.verification import spectrum
from stateloop.diagrams.graph.netlist import Netlist
from stateloop.diagrams.graph.sketch import Inlet, Port
from stateloop.diagrams.model.influence import between, influence
from stateloop.diagrams.model.network import Network
from stateloop.diagrams.synthesis.estimates import with_perfect_observers
from stateloop.diagrams.synthesis.feedback import Feedback, read_feedback
from stateloop.diagrams.synthesis.gains import Designed
from stateloop.errors import StateloopError
from stateloop.matrices import Array


@dataclass(frozen=True)
class LoopGain:
    """A state feedback or an observer, whether its gain was designed or given.

    Attributes
    ----------
    problem
        Its poles are the eigenvalues of problem.A − problem.B·G. For an observer this is the dual
        pair, so that the model's A is problem.A.T.
    G
        K in the problem's coordinates, or Lᵀ. None where its design failed, or was never reached.
    designer, design
        None where the gain was given as numbers.
    blocks
        For a state feedback, the blocks on its loop. For an observer, those that it estimates.
    gain
        K or L as the block holds it. K differs from G where its input is more than the states.
    on_model
        Whether the loop runs through an observer's model that stands for no block of the diagram.
    """

    name: str
    problem: Problem
    G: Array | None
    designer: object | None
    design: Design | None
    blocks: tuple[str, ...]
    gain: Array | None = None
    on_model: bool = False

    @property
    def poles(self) -> Array | None:
        if self.design is not None:
            return self.design.poles
        return None if self.G is None else spectrum(self.problem.A - self.problem.B @ self.G)[0]


@dataclass(frozen=True)
class LoopStructure:
    """What a diagram is made of, each by block name.

    Attributes
    ----------
    plants
        The linear model of each plant, in its own time base. Where no block is a plant, those of
        the other blocks that have a model.
    references
        The value of each Nbar that has one.
    input, output
        The diagram's ``r``, or else its first input, and its `main_output`; None where it has none.
    """

    plants: dict[str, Plant]
    controllers: dict[str, LoopGain]
    observers: dict[str, LoopGain]
    references: dict[str, Array]
    input: str | None
    output: str | None


def loop_structure(designed: Designed) -> LoopStructure:
    """This also takes a design that stopped at a `Designed.failure`."""
    netlist = designed.checked.netlist
    blocks = {**netlist.blocks, **designed.blocks}
    usable = {
        name: block for name, block in blocks.items() if name not in designed.nonlinear_blocks
    }
    return LoopStructure(
        _models(usable),
        _controllers(designed),
        _observers(designed),
        {n: b.gain for n, b in blocks.items() if isinstance(b, Nbar) and b.gain is not None},
        "r" if "r" in netlist.inputs else next(iter(netlist.inputs), None),
        main_output(netlist),
    )


def plant_names(netlist: Netlist) -> list[str]:
    """The plants, or where there is none the last block that has a model."""
    plants = [name for name, block in netlist.blocks.items() if block.role == "plant"]
    return plants or list(_models(netlist.blocks))[-1:]


def driven_plant(designed: Designed, controller: LoopGain) -> str:
    """The first plant that a gain drives, or where none is a plant, the first block with a state."""
    netlist = designed.checked.netlist
    distance = nx.single_source_shortest_path_length(netlist.flow, controller.name)
    return min(
        (name for name in controller.blocks if designed.linear.parts[name].order),
        key=lambda name: (netlist.blocks[name].role != "plant", distance[name]),
    )


def main_output(netlist: Netlist) -> str | None:
    """The diagram's ``y``, or else its first output, or else that of its last plant."""
    if "y" in netlist.outputs:
        return "y"
    return next(iter([*netlist.outputs, *(f"{p}.y" for p in plant_names(netlist)[-1:])]), None)


def effort_ports(netlist: Netlist) -> dict[str, Port]:
    """By name, what drives each plant, and the output of any other saturation upstream of one."""
    plants = plant_names(netlist)
    ports = {f"{plant}.u": netlist.wires[Port(plant, "u")] for plant in plants}
    if "u" in netlist.outputs and (
        not any(netlist.blocks[plant].role == "plant" for plant in plants)
        or list(ports.values()) == [netlist.outputs["u"]]
    ):
        ports = {"u": netlist.outputs["u"]}
    limited = {limiter_of(netlist, port) for port in ports.values()}
    upstream = {name for plant in plants for name in nx.ancestors(netlist.flow, plant)}
    for name, block in netlist.blocks.items():
        if isinstance(block, Saturation) and name in upstream and name not in limited:
            ports[name] = Port(name, "y")
    return ports


def limiter_of(netlist: Netlist, port: Port) -> str | None:
    """The saturation whose output reaches a port unchanged, if later."""
    seen = set()
    while port not in seen:
        seen.add(port)
        block = netlist.blocks[port.block]
        if isinstance(block, Saturation):
            return port.block
        if block.role == "hold" or isinstance(block, Inlet | Delay | UnitDelay):
            port = netlist.wires[Port(port.block, "u")]
    return None


def _models(blocks: Mapping[str, Block]) -> dict[str, Plant]:
    plants = {name: block for name, block in blocks.items() if block.role == "plant"} or blocks
    return {
        name: model
        for name, block in plants.items()
        if not isinstance(block, Observer) and (model := linear_model(block)) is not None
    }


def _observers(designed: Designed) -> dict[str, LoopGain]:
    found = {}
    for name, estimate in designed.estimates.items():
        completed = designed.blocks.get(name)
        try:
            problem = observer_problem(estimate.observer, estimate.model, name)
        except StateloopError:
            continue
        G = (
            completed.gain.T
            if isinstance(completed, Observer) and completed.matrix is not None
            else None
        )
        found[name] = LoopGain(
            name,
            problem,
            G,
            estimate.observer.designer,
            designed.designs.get(name),
            estimate.blocks,
            None if G is None else G.T,
        )
    return found


def _controllers(designed: Designed) -> dict[str, LoopGain]:
    """One for each loop: its designed gain, or else the given one that reads all of its state."""
    netlist = designed.checked.netlist
    ideal = with_perfect_observers(designed.linear, designed.estimates)
    gains = {name: block for name, block in netlist.blocks.items() if isinstance(block, Gain)}
    looped = {
        name
        for loop in nx.strongly_connected_components(netlist.flow)
        if len(loop) > 1
        for name in loop
    }

    def rank(name: str) -> tuple[bool, ...]:
        reads = netlist.wires[Port(name, "u")]
        return (
            gains[name].designer is None,
            name.rpartition(".")[2] != "K",
            reads.name not in ("x", "xhat"),
        )

    found: dict[str, LoopGain] = {}
    served: set[str] = set()
    for name in sorted(looped & gains.keys(), key=lambda name: (rank(name), name)):
        if name in served and gains[name].designer is None:
            continue
        feedback = _feedback(designed, ideal, name)
        if feedback is None:
            continue
        served |= nx.descendants(netlist.flow, name) & nx.ancestors(netlist.flow, name)
        block = designed.blocks.get(name, gains[name])
        assert isinstance(block, Gain)
        width = designed.checked.widths[name]["u"]
        K = (
            block.matrix
            if block.matrix is None or block.matrix.ndim
            else block.matrix * np.eye(width)
        )
        G = None if K is None else feedback.state_gain(K)
        design = designed.designs.get(name)
        loop = tuple(feedback.blocks)
        on_model = any(n in loop and not e.blocks for n, e in designed.estimates.items())
        found[name] = LoopGain(
            name, feedback.problem, G, gains[name].designer, design, loop, K, on_model
        )
    return {name: found[name] for name in gains if name in found}


def _feedback(designed: Designed, ideal: Network, name: str) -> Feedback | None:
    opened = ideal.opened([name])
    try:
        graph = influence(opened, also=[*designed.estimates, *designed.delays(opened.parts)])
        designed.require_linear(between(graph, name, [name]), "")
        return read_feedback(opened, graph, name)
    except StateloopError:
        return None
