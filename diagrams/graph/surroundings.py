"""The inputs of a nonlinear plant that stand for its surroundings: a slope, a gear, a feed flow."""

import math
from collections.abc import Mapping

import networkx as nx
import numpy as np

from stateloop.blocks.block import Block, Widths
from stateloop.blocks.equations import Linear
from stateloop.blocks.nonlinear_plant import PlantInDiagram, held_inputs
from stateloop.diagrams.graph.clocks import on_cycles, static_network
from stateloop.diagrams.graph.netlist import Netlist
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.linearization.balance import constant_level
from stateloop.diagrams.model.influence import add_probe, influence
from stateloop.diagrams.model.network import Part
from stateloop.errors import StateloopError


def in_surroundings(
    netlist: Netlist, widths: Mapping[str, Widths]
) -> tuple[dict[str, Block], list[str]]:
    """Each plant that holds single inputs, as its wiring leaves them, and the warnings.

    A frozen controller imposes its operating point only on the inputs that it drives.
    """
    plants: dict[str, Block] = {}
    warnings = []
    for name, plant in netlist.blocks.items():
        if not isinstance(plant, PlantInDiagram) or not held_inputs(plant):
            continue
        u, constant = plant.operating_point.u.copy(), []
        for index in held_inputs(plant):
            driven, is_constant = _wiring(netlist, widths, name, index)
            constant += [index] * is_constant
            if not driven:
                u[index] = plant.u_eq[index]
            elif not math.isclose(u[index], plant.u_eq[index]):
                warnings.append(
                    f"{name} holds {plant.input_names[index]} at {plant.u_eq[index]:g}, but a "
                    f"controller drives that input, so the frozen design's {u[index]:g} stands. "
                    "To move it, add the difference on the wire."
                )
        point = plant.operating_point.replace(u=u)
        plants[name] = plant.replace(operating_point=point, constant_inputs=tuple(constant))
    return plants, warnings


def _wiring(
    netlist: Netlist, widths: Mapping[str, Widths], plant: str, index: int
) -> tuple[bool, bool]:
    """Whether feedback reaches one input of a plant, and whether only constants do."""
    width = widths[plant]["u"]
    entry = Part({"u": width}, {"y": 1}, Linear.static(np.eye(width)[[index]]))
    wire = {Port(".entry", "u"): netlist.wires[Port(plant, "u")]}
    try:
        network = static_network(netlist, widths, through_holds=True)
        network = network.with_parts({".entry": entry}, wire)
        graph = influence(add_probe(network, ".end", Port(".entry", "y")))
    except StateloopError:
        # An algebraic loop that is singular for small signals hides what reaches the input.
        return True, False
    reaching = nx.ancestors(graph, ".end")
    if reaching & on_cycles(graph, set()):
        return True, False
    sources = [network.parts[name] for name in reaching if not graph.in_degree(name)]
    return False, all(constant_level(source) is not None for source in sources)
