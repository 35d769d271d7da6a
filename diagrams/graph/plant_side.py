"""Whether an integrator in a sampled loop belongs to the plant or to the controller.

A servo's position and a regulator's integral action both integrate what a continuous block gives,
and both lead to the hold. They differ in where the reference enters, and in what the outputs show.
"""

from collections.abc import Mapping
from typing import Literal

import networkx as nx

from stateloop.diagrams.graph.netlist import Netlist, nearest
from stateloop.timebase import TimeBase

Evidence = Literal["shown", "likely"]


def plant_integrators(netlist: Netlist, clocks: Mapping[str, TimeBase]) -> dict[str, Evidence]:
    """Of the integrators that took a period from their loop, those that may be part of its plant."""
    stepped = {n for n, b in netlist.blocks.items() if b.role == "integrator" and b.dt is None}
    stepped = {name for name in stepped if clocks[name]}
    found = {}
    for loop in nx.strongly_connected_components(netlist.flow) if stepped else ():
        continuous = {name for name in loop & clocks.keys() if not clocks[name]}
        discrete = (loop & clocks.keys()) - continuous - stepped
        for name in loop & stepped if continuous else ():
            found[name] = _evidence(netlist, name, loop, continuous, discrete)
    return {name: evidence for name in netlist.blocks if (evidence := found.get(name))}


def _evidence(
    netlist: Netlist, name: str, loop: set[str], continuous: set[str], discrete: set[str]
) -> Evidence | None:
    flow, blocks = netlist.flow, netlist.blocks
    stops = continuous | discrete | (blocks.keys() - loop)

    def references(block: str) -> set[str]:
        """The sources that join the loop just before a block."""
        joining = nearest(block, flow.predecessors, stops) - loop
        behind = joining.union(*(nx.ancestors(flow, n) for n in joining))
        return {n for n in behind if not flow.in_degree(n)}

    feeders = nearest(name, flow.predecessors, stops) & loop
    driven = nearest(name, flow.successors, stops) & continuous
    # Integral action has a proportional path beside it, or a discrete block on either side.
    bypassed = any(driven & nearest(n, flow.successors, stops | {name}) for n in feeders)
    if bypassed or (feeders & discrete and not driven):
        return None

    on_error = references(name)
    compared = set().union(*map(references, discrete)) - on_error
    upstream = nx.ancestors(nx.restricted_view(flow, discrete, []), name) & loop
    states = {n for n in upstream if n in continuous or blocks[n].follows_loop}
    traces = [_trace(netlist, port.block, discrete) for port in netlist.outputs.values()]
    is_output = any(name in trace for trace in traces)
    integrates_output = any(states & trace and name not in trace for trace in traces)

    if compared and (driven or is_output) and not integrates_output:
        # Straight after a discrete controller, it may sum that controller's increments.
        held = all(blocks[n].role == "hold" for n in feeders & discrete)
        return "shown" if held and not on_error else "likely"
    if on_error:
        return None
    if feeders & discrete or (is_output and not integrates_output):
        return "likely"
    only_feedback = not any(
        discrete & nearest(n, flow.successors, discrete | {name}) for n in feeders
    )
    return "likely" if compared and (is_output or only_feedback or not integrates_output) else None


def _trace(netlist: Netlist, name: str, discrete: set[str]) -> set[str]:
    """A block and those in series before it, back to a sum or a discrete block."""
    found = set()
    while name not in found and name not in discrete:
        found.add(name)
        if netlist.flow.in_degree(name) == 1:
            (name,) = netlist.flow.predecessors(name)
    return found
