"""Which plant each observer watches and each Nbar serves. Only the wiring is needed for this."""

from dataclasses import dataclass

import networkx as nx

from stateloop.blocks.block import Block
from stateloop.blocks.gains import Nbar
from stateloop.blocks.observer import Observer
from stateloop.diagrams.graph.netlist import Netlist
from stateloop.diagrams.graph.sketch import Port
from stateloop.errors import WiringError
from stateloop.wording import listing


@dataclass(frozen=True)
class Roles:
    """By the name of an observer or of an Nbar, the name of its plant."""

    observed: dict[str, str]
    tracked: dict[str, str]


def find_roles(netlist: Netlist) -> Roles:
    """Look upstream of each observer and downstream of each Nbar."""
    roles = Roles({}, {})
    for name, block in netlist.blocks.items():
        if isinstance(block, Observer):
            feeders = _feeders(netlist, name)
            if len(feeders) == 1 and netlist.blocks[feeders[0]]._as_plant() is not None:
                roles.observed[name] = feeders[0]
            elif block.model is None:
                found = f"from {listing(feeders)}, not from one plant" if feeders else "by no plant"
                if any(netlist.blocks[n].role == "plant" for n in _feeders(netlist, name, "u")):
                    raise WiringError(
                        f"{name}.u is fed from a plant, and {name}.y is not. Are the two swapped? "
                        f"{name}.u takes the plant's input, and {name}.y its output."
                    )
                raise WiringError(
                    f"{name}.y is fed {found}, so {name} has no model. "
                    "Feed it from a plant's y, or give it model=."
                )
        elif isinstance(block, Nbar) and block.gain is None:
            roles.tracked[name] = _tracked(netlist, name)
    return roles


def _has_dynamics(block: Block) -> bool:
    return block.follows_loop or block.role == "plant"


def _feeders(netlist: Netlist, observer: str, port: str = "y") -> list[str]:
    """The nearest blocks with states behind an observer's y. Plants outrank noise filters."""
    start = netlist.wires[Port(observer, port)].block
    seen, waiting, found = {start}, [start], []
    while waiting:
        name = waiting.pop()
        if _has_dynamics(netlist.blocks[name]):
            found.append(name)
            continue
        fresh = [before for before in netlist.flow.predecessors(name) if before not in seen]
        seen.update(fresh)
        waiting += fresh
    return [name for name in found if netlist.blocks[name].role == "plant"] or found


def _tracked(netlist: Netlist, nbar: str) -> str:
    """The last plant in the first loop behind an Nbar."""
    flow = nx.restricted_view(netlist.flow, [], list(netlist.flow.in_edges(nbar)))
    distance = nx.single_source_shortest_path_length(flow, nbar)
    candidates = [
        name
        for name in distance
        if _has_dynamics(netlist.blocks[name]) and not isinstance(netlist.blocks[name], Observer)
    ]
    plants = [name for name in candidates if netlist.blocks[name].role == "plant"]
    if not plants:
        # An integrator that the reference reaches by another way is integral action, no plant.
        bypass = nx.restricted_view(flow, [nbar, *candidates], [])
        reference = netlist.wires[Port(nbar, "u")].block
        beside = {reference, *nx.descendants(bypass, reference)} if reference in bypass else set()
        plants = [n for n in candidates if beside.isdisjoint(flow.predecessors(n))] or candidates
    if not plants:
        raise WiringError(f"{nbar} drives no plant. Connect it to one, or give it a value.")
    loop_of = {
        name: loop
        for loop in nx.strongly_connected_components(flow.subgraph(distance))
        for name in loop
        if len(loop) > 1
    }
    first_loop = next((loop_of[name] for name in plants if name in loop_of), None)
    if first_loop is not None:
        plants = [name for name in plants if name in first_loop]
    last = [name for name in plants if distance[name] == distance[plants[-1]]]
    if len(last) > 1:
        raise WiringError(
            f"{nbar} drives {listing(last)} side by side, and cannot tell which to track. "
            "Make them one Plant, or give it a value."
        )
    return str(last[0])
