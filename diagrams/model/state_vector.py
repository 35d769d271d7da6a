"""Where everything that a run keeps stands in one vector z."""

from collections.abc import Iterable
from dataclasses import dataclass

import networkx as nx
import numpy as np

from stateloop.blocks.equations import Delayed, Linear
from stateloop.blocks.lowering import Traced
from stateloop.blocks.switching import Switched
from stateloop.diagrams.model.assembly import Assembly
from stateloop.diagrams.model.network import Network, Part
from stateloop.expressions.affine import affine_forms
from stateloop.expressions.graph import Graph
from stateloop.matrices import Array


@dataclass(frozen=True, eq=False)
class Outputs:
    """A part's outputs: those that a matrix gives, and those that must be computed.

    Attributes
    ----------
    affine, computed
        The places of the two kinds among the assembly's free signals.
    C, D, offset
        The affine ones are Cx + Du + offset.
    graph
        Gives the computed ones. None where they are delayed, or where there are none.
    feedthrough
        Whether those read u.
    """

    affine: Array
    C: Array
    D: Array
    offset: Array
    computed: Array
    graph: Graph | None = None
    feedthrough: bool = False


class StateVector:
    """z starts with what moves between events: continuous states, the state of the exosystem, and
    the limiters' levels. Then come the limiters' ramps, the number 1, the outputs that are computed
    or held, and the discrete states.

    Attributes
    ----------
    inputs
        For each part that is open in `flow`, its stacked inputs as rows on the assembly's [x; v].
    channels
        Each limiter channel, upstream first: its part, its equations and its index.
    flowing
        The continuous parts whose ẋ comes from a function.
    """

    def __init__(self, network: Network, flow: Assembly, exosystem_order: int) -> None:
        self.flow, parts = flow, network.parts
        self.discrete = [name for name, part in parts.items() if part.dt]
        limiters = network.equations_of(Switched)  # type: ignore[type-abstract]
        opened = [
            name
            for name, part in parts.items()
            if part.dt or isinstance(part.equations, Traced | Delayed | Switched)
        ]
        self.inputs = {name: flow.readout(network.inputs_of(name)) for name in opened}
        self.columns = {n: flow.columns(network.outputs_of(n)) - flow.order for n in opened}
        self.owners = [port.block for port, span in flow.free.items() for _ in span]
        self.outputs = {n: _split(parts[n], self.columns[n]) for n in opened if n not in limiters}
        self.channels = [
            (name, limiters[name], channel)
            for name in (self._upstream_first(opened) if limiters else ())
            if name in limiters
            for channel in range(len(self.columns[name]))
        ]

        self.size = flow.order
        self.states = {name: slice(span.start, span.stop) for name, span in flow.states.items()}
        self.flowing = [n for n in opened if parts[n].states and not parts[n].dt]
        self.states |= {name: self._take(len(parts[name].states)) for name in self.flowing}
        self.generator, self.level = self._take(exosystem_order), self._take(len(self.channels))
        self.moving = self.size
        self.ramp, self.one = self._take(len(self.channels)), self._take(1).start
        self.computed = {n: self._take(len(split.computed)) for n, split in self.outputs.items()}
        self.held = {name: self._take(len(self.outputs[name].affine)) for name in self.discrete}
        self.states |= {
            name: self._take(len(parts[name].states))
            for name in self.discrete
            if parts[name].states
        }

    def _take(self, count: int) -> slice:
        self.size += count
        return slice(self.size - count, self.size)

    def _upstream_first(self, names: list[str]) -> list[str]:
        graph = nx.DiGraph()
        graph.add_nodes_from(names)
        for name in names:
            split = self.outputs.get(name)
            if split is None or split.feedthrough or split.D.any():
                sources = np.flatnonzero(self.inputs[name][:, self.flow.order :].any(axis=0))
                graph.add_edges_from((self.owners[column], name) for column in sources)
        return [name for group, _ in groups_in_order(graph) for name in group]


def _split(part: Part, columns: Array) -> Outputs:
    equations, n, m = part.equations, len(part.states), sum(part.inputs.values())
    if isinstance(equations, Linear):
        return Outputs(columns, equations.C, equations.D, np.zeros(len(columns)), columns[:0])
    if not isinstance(equations, Traced):
        return Outputs(columns[:0], np.zeros((0, n)), np.zeros((0, m)), np.zeros(0), columns)
    nodes, forms = equations.output.outputs, {}
    for row, form in enumerate(affine_forms(nodes)):
        if form is not None and all(variable.data[0] != "t" for variable in form.slopes):
            forms[row] = form
    on = {"x": np.zeros((len(forms), n)), "u": np.zeros((len(forms), m))}
    for row, form in enumerate(forms.values()):
        for variable, slope in form.slopes.items():
            on[variable.data[0]][row, variable.data[1]] = slope
    others = [row for row in range(len(nodes)) if row not in forms]
    graph = equations.output.with_outputs(nodes[row] for row in others)
    return Outputs(
        columns[list(forms)],
        on["x"],
        on["u"],
        np.array([form.offset for form in forms.values()]),
        columns[others],
        graph if others else None,
        equations.feedthrough and bool(graph.reads("u")),
    )


def groups_in_order(graph: nx.DiGraph) -> Iterable[tuple[list[str], bool]]:
    """The strongly connected groups from upstream to downstream, and whether each is a loop."""
    if not graph.number_of_edges():
        return [([name], False) for name in graph]
    condensed = nx.condensation(graph)
    groups = [sorted(condensed.nodes[node]["members"]) for node in nx.topological_sort(condensed)]
    return [(group, len(group) > 1 or graph.has_edge(group[0], group[0])) for group in groups]
