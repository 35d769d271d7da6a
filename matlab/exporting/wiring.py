"""The wires as MATLAB arithmetic: every signal is a matrix on the states and the inputs."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import networkx as nx

from stateloop.blocks.equations import Linear
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.network import Network
from stateloop.matlab.exporting.laws import Formula, Law
from stateloop.matlab.exporting.syntax import Page, indices, stacked
from stateloop.matlab.exporting.terms import Terms, column, symbol

# A longer expression gets a line of its own.
_LONGEST_INLINE = 48


class Vocabulary(Protocol):
    """What the script calls the things of a diagram."""

    page: Page

    def law(self, name: str, *, ideal: bool, sampled: bool) -> Law:
        """A block's equations. `ideal` makes an observer perfect; `sampled` applies c2d."""

    def can_sample(self, name: str) -> bool:
        """Whether `law` can sample this block by itself."""

    def state_name(self, name: str) -> str:
        """The variable for a block's state."""

    def signal_name(self, port: Port) -> str:
        """The variable for an output port."""

    def is_landmark(self, port: Port) -> bool:
        """Whether a reader expects this signal on a line of its own."""


def write_model(
    words: Vocabulary,
    network: Network,
    inputs: list[Port],
    outputs: list[Port],
    letters: list[str],
    *,
    ideal: bool = False,
) -> None:
    """Write A, B, C and D of a network under these `letters`. Other free signals are zero."""
    linear = {n: part for n, part in network.parts.items() if isinstance(part.equations, Linear)}
    states = [name for name, part in linear.items() if part.order]
    clocked = [name for name, part in linear.items() if part.dt]
    analog = [name for name in states if name not in clocked] if clocked else []

    def law(name: str) -> Law:
        return words.law(name, ideal=ideal, sampled=False)

    updates: dict[str, Formula] = {}
    if analog:
        ticks = [port for name in clocked for port in network.outputs_of(name)]
        between = network.opened(clocked)
        flow = _Pass(words, between, law, analog, [*ticks, *inputs])
        fed = flow.upstream([port for name in analog for port in network.inputs_of(name)])
        if all(map(words.can_sample, analog)) and not any(port.block in analog for port in fed):
            updates = {name: words.law(name, ideal=ideal, sampled=True).update for name in analog}
        else:
            held = _write_flow(words, between, law, analog, [*ticks, *inputs], fed)
            updates = _sampled_together(network, analog, held)
    run = _Pass(words, network, law, states, inputs)
    run.solve({name: updates.get(name) or law(name).update for name in states}, outputs)
    words.page.code(*run.lines)
    n, m = run.order, sum(map(network.width, inputs))
    own, rest = indices(range(n)), indices(range(n, n + m)) if m else None
    A, B, C, D = letters
    words.page.code(
        f"{A} = F(:, {own});  {B} = {f'F(:, {rest})' if m else f'zeros({n}, 1)'};",
        f"{C} = H(:, {own});  {D} = {f'H(:, {rest})' if m else 'zeros(size(H, 1), 1)'};",
    )


def _write_flow(
    words: Vocabulary,
    network: Network,
    law: Callable[[str], Law],
    analog: list[str],
    free: list[Port],
    fed: set[Port],
) -> list[Port]:
    """Write Phi and Gamma of the continuous blocks together. Returns the signals they hold."""
    held = [port for port in free if port in fed]
    flow = _Pass(words, network, law, analog, held)
    flow.solve({name: law(name).update for name in analog}, None)
    n, m = flow.order, sum(map(network.width, held))
    B = f"F(:, {indices(range(n, n + m))})" if m else f"zeros({n}, 1)"
    words.page.comment("Between samples, the continuous blocks see only signals that are held.")
    words.page.code(
        *flow.lines,
        f"between = ss(F(:, {indices(range(n))}), {B}, eye({n}), zeros({n}, {m or 1}));",
        "[Phi, Gamma] = ssdata(c2d(between, Ts, 'zoh'));",
    )
    words.page.comment("From one sample to the next:")
    return held


def _sampled_together(network: Network, analog: list[str], held: list[Port]) -> dict[str, Formula]:
    def update(rows: str) -> Formula:
        def formula(view: object) -> Terms:
            assert isinstance(view, _View)
            state = column([(view.state(name), network.parts[name].order) for name in analog])
            signals = column([(view.signal(port), network.width(port)) for port in held])
            return f"Phi({rows}, :)" * state + f"Gamma({rows}, :)" * signals

        return formula

    updates, start = {}, 0
    for name in analog:
        updates[name] = update(indices(range(start, start := start + network.parts[name].order)))
    return updates


@dataclass
class _View:
    """A block's view of a pass. While `reads` is a list, it only records what is read."""

    run: "_Pass"
    block: str
    reads: list[Port] | None = None

    def signal(self, port: Port) -> Terms:
        source = self.run.network.source(port)
        if self.reads is None:
            return self.run.values[source]
        self.reads.append(source)
        return Terms()

    def at(self, port: str) -> Terms:
        return self.signal(Port(self.block, port))

    def own(self, port: str) -> Terms:
        return self.signal(Port(self.block, port))

    def state(self, block: str | None = None) -> Terms:
        name = self.block if block is None else block
        if self.reads is not None or name not in self.run.states:
            return Terms()
        return symbol(self.run.words.state_name(name))

    def kept(self, signal: Terms) -> Terms:
        text, buses = str(signal), self.run.buses
        if not signal or text.isidentifier():
            return signal
        if text not in buses:
            buses[text] = self.run.words.page.names.fresh("bus")
            self.run.lines.append(f"{buses[text]} = {text};")
        return symbol(buses[text])

    def rows(self, signal: Terms, positions: list[int]) -> Terms:
        return symbol(f"{self.kept(signal)}({indices(positions)}, :)") if signal else signal


@dataclass
class _Pass:
    """The lines that lead from the states and free signals to F, the updates, and H, the outputs."""

    words: Vocabulary
    network: Network
    law: Callable[[str], Law]
    states: list[str]
    inputs: list[Port]
    lines: list[str] = field(default_factory=list)
    values: dict[Port, Terms] = field(default_factory=dict)
    buses: dict[str, str] = field(default_factory=dict)

    @property
    def order(self) -> int:
        return sum(self.network.parts[name].order for name in self.states)

    def upstream(self, ports: list[Port]) -> set[Port]:
        """The signals that reach these ports without passing a state."""
        return set(self._graph([self.network.source(port) for port in ports]))

    def solve(self, updates: Mapping[str, Formula], outputs: list[Port] | None) -> None:
        """Empty `outputs` stand for the states, and None for no H at all."""
        network, words = self.network, self.words
        wanted = [network.source(port) for port in outputs or ()]
        roots = [port for name in updates for port in self._reads(name, updates[name])] + wanted
        graph = self._graph(roots)
        uses = Counter(roots) + Counter(source for source, _ in graph.edges())
        torn = self._tear(graph)
        known = self._unit_rows(torn)
        for port in nx.topological_sort(graph):
            if port not in self.values:
                self.values[port] = self._assign(port, uses[port] > 1 or words.is_landmark(port))
        rates = []
        stepped = any(p.dt and isinstance(p.equations, Linear) for p in network.parts.values())
        for name, update in updates.items():
            state, order = words.state_name(name), network.parts[name].order
            label = f"{state}_next" if stepped else f"{state}_dot"
            rates.append(words.page.names.of((name, label), label))
            value = update(_View(self, name))
            self.lines.append(f"{rates[-1]} = {value.text(order)};")
        tail = self._untangle(torn, known) if torn else ""
        self.lines.append(f"F = {stacked(rates)}{tail};")
        if outputs is not None:
            rows = [self.values[port].text(network.width(port)) for port in wanted]
            rows = rows or [words.state_name(name) for name in self.states]
            H = f"({rows[0]})" if tail and len(rows) == 1 and " " in rows[0] else stacked(rows)
            self.lines.append(f"H = {H}{tail};")

    def _formula(self, port: Port) -> Formula:
        if not isinstance(self.network.parts[port.block].equations, Linear):
            return lambda view: Terms()
        return self.law(port.block).outputs[port.name]

    def _reads(self, block: str, formula: Formula) -> list[Port]:
        reads: list[Port] = []
        formula(_View(self, block, reads))
        return reads

    def _graph(self, roots: list[Port]) -> nx.MultiDiGraph:
        graph = nx.MultiDiGraph()
        graph.add_nodes_from(roots)
        waiting = list(graph)
        while waiting:
            port = waiting.pop()
            for source in self._reads(port.block, self._formula(port)):
                if source not in graph:
                    waiting.append(source)
                graph.add_edge(source, port)
        return graph

    def _tear(self, graph: nx.MultiDiGraph) -> list[Port]:
        """Cut each algebraic loop at one signal, which becomes an unknown."""
        torn = []
        while not nx.is_directed_acyclic_graph(graph):
            cycle = [edge[0] for edge in nx.find_cycle(graph)]
            torn.append(max(cycle, key=self.words.is_landmark))
            graph.remove_edges_from(list(graph.in_edges(torn[-1])))
        return torn

    def _unit_rows(self, torn: list[Port]) -> int:
        """Give each state and free signal its rows of I. Returns how many are not unknowns."""
        network, words = self.network, self.words
        sizes = {words.state_name(name): network.parts[name].order for name in self.states}
        for port in (*self.inputs, *torn):
            sizes[words.signal_name(port)] = network.width(port)
            self.values[port] = symbol(words.signal_name(port))
        self.lines.append(f"I = eye({sum(sizes.values())});")
        start = 0
        for name, size in sizes.items():
            self.lines.append(f"{name} = I({indices(range(start, start := start + size))}, :);")
        return start - sum(map(network.width, torn))

    def _assign(self, port: Port, wanted: bool) -> Terms:
        value = self._formula(port)(_View(self, port.block))
        if not value or str(value).isidentifier():
            return value
        if not wanted and len(str(value)) <= _LONGEST_INLINE:
            return value
        name = self.words.signal_name(port)
        self.lines.append(f"{name} = {value};")
        return symbol(name)

    def _untangle(self, torn: list[Port], known: int) -> str:
        residuals = [self.values[p] - self._formula(p)(_View(self, p.block)) for p in torn]
        self.lines += [
            "% An algebraic loop: solve W*[known; unknown] = 0, and put the solution in.",
            f"W = {stacked([str(residual) for residual in residuals])};",
            f"W = [eye({known}); -W(:, {known + 1}:end)\\W(:, 1:{known})];",
        ]
        return "*W"
