"""Which step response a specification is about."""

import networkx as nx
import numpy as np

from stateloop.designers.problem import Channel
from stateloop.diagrams.graph.netlist import Netlist
from stateloop.diagrams.graph.roles import plants_among
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.assembly import single_rate
from stateloop.diagrams.model.influence import add_probe, influence, isolate
from stateloop.diagrams.model.intersample import channel
from stateloop.diagrams.model.network import Network
from stateloop.diagrams.synthesis.feedback import Feedback
from stateloop.steady import steady_state

# An output whose steady-state gain is this near 1 is the one that tracks the reference.
_TRACKS = 1e-6


def reference_channels(netlist: Netlist, network: Network, feedback: Feedback) -> list[Channel]:
    """From each entry of the loop's reference to the output that follows it.

    The reference is the input ``r``, or else the first input or source that reaches the loop, or
    else a step added to K's output. The output is ``y``, or else the first that the loop reaches,
    or else that of its plant.
    """
    name = feedback.problem.name
    dynamic = [block for block in feedback.blocks if network.parts[block].order]
    listening = network
    for output, port in netlist.outputs.items():
        listening = add_probe(listening, f".{output}", port)
    graph = influence(listening)
    before, after = nx.ancestors(graph, dynamic[0]), nx.descendants(graph, dynamic[0])

    sources = [block for block in netlist.blocks if not netlist.blocks[block].inputs]
    start = next(
        (
            network.outputs_of(n)[0]
            for n in ("r", *netlist.inputs, *sources)
            if n in before and n in sources
        ),
        None,
    )
    if start is None:
        network, start, _ = network.tapped(Port(name, "y"))
    plant = (plants_among(netlist, dynamic) or dynamic)[0]
    ends = (netlist.outputs[output] for output in ("y", *netlist.outputs) if f".{output}" in after)
    end = next(ends, network.outputs_of(plant)[0])

    network = isolate(network, start, end)[0]
    A, B, C, D, dt = single_rate(network).model([start], [end])
    channels: list[Channel] = []
    for j in range(B.shape[1]):
        states = [steady_state(A, B[:, [j]], C[[i]], D[[i]][:, [j]], dt) for i in range(len(C))]
        settling = [i for i, state in enumerate(states) if state.exists and not state.has_zero]
        tracking = [i for i in settling if np.abs(states[i].gain - 1) <= _TRACKS]
        if rows := tracking or settling:
            i = j if j in rows else rows[0]
            channels.append(channel(network, start, j, end, i))
    return channels
