"""Which blocks lie on a loop, judged entry by entry through sums, gains and buses."""

from collections.abc import Iterable

import networkx as nx
import numpy as np
from scipy import sparse

from stateloop.blocks.equations import Free, Linear
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.assembly import assemble
from stateloop.diagrams.model.network import Network, Part


def influence(network: Network, also: Iterable[str] = ()) -> nx.DiGraph:
    """Which part acts on which, among those with a state, a sample time or no linear equations.

    The static parts between them, except `also`, are solved away. Two loops that merely share a
    Mux stay apart, and so do paths that cancel, such as anti-windup around a limiter that is idle.
    """
    wanted = set(also)
    names = [
        name
        for name, part in network.parts.items()
        if part.order or part.dt or name in wanted or not isinstance(part.equations, Linear)
    ]
    assembly = assemble(network.opened(names))
    owners = np.repeat(
        [port.block for port in assembly.free], list(map(len, assembly.free.values()))
    )
    pattern = sparse.csr_array(assembly.W)
    starts, columns = pattern.indptr, pattern.indices
    graph = nx.DiGraph()
    graph.add_nodes_from(names)
    for name in names:
        for port in network.inputs_of(name):
            rows = assembly.signals[network.wires[port]]
            sources = owners[columns[starts[rows.start] : starts[rows.stop]]]
            graph.add_edges_from((source, name) for source in sources.tolist())
    return graph


def between(graph: nx.DiGraph, start: str, ends: Iterable[str]) -> list[str]:
    """The parts after start on a path to one of the ends, in the order in which they were added."""
    upstream = set().union(*({end, *nx.ancestors(graph, end)} for end in ends))
    inside = upstream & nx.descendants(graph, start)
    return [name for name in graph if name in inside]


def only(network: Network, names: Iterable[str]) -> Network:
    """Open every part with a state or a sample time, except these."""
    kept = set(names)
    return network.opened(
        name for name, part in network.parts.items() if (part.order or part.dt) and name not in kept
    )


def isolate(
    network: Network, start: Port, end: Port, also: Iterable[str] = ()
) -> tuple[Network, list[str]]:
    """The network with only what lies between a free signal and a port, and those parts."""
    inside = between(influence(add_probe(network, ".end", end), also), start.block, [".end"])[:-1]
    return only(network, inside), inside


def add_probe(network: Network, name: str, port: Port) -> Network:
    """Add a part that only listens to a port, so that `influence` shows what reaches that port."""
    listener = Part({"u": network.width(port)}, {}, Free())
    return network.with_parts({name: listener}, {Port(name, "u"): network.source(port)})
