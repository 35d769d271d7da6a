"""A network as matrices on one vector z, for each setting of its limiters and samplers."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np

from stateloop.blocks.equations import Delayed, Linear, Nonlinear, PartlyAffine, Switched
from stateloop.diagrams.model.assembly import assemble
from stateloop.diagrams.model.elimination import dense, eliminate
from stateloop.diagrams.model.exosystem import Exosystem
from stateloop.diagrams.model.network import Network
from stateloop.diagrams.simulation.uncertainty import paced_basis
from stateloop.errors import SimulationError
from stateloop.exponential import Exponential
from stateloop.matrices import Array
from stateloop.rounding import Perturbation
from stateloop.stepping import Basis
from stateloop.wording import listing


@dataclass(frozen=True, eq=False)
class Mode:
    """The linear relations that hold between two events.

    Attributes
    ----------
    M
        ż = M·z, apart from the states of nonlinear parts.
    free
        The assembly's free signals, as rows on z.
    inputs
        By part, its stacked inputs as rows on z.
    u, y
        The input and output of each limiter channel, as rows on z.
    order
        The nonlinear outputs to compute, in groups. A group marked True is an algebraic loop.
    horizon
        The longest that the relations may hold.
    """

    M: Array
    free: Array
    inputs: dict[str, Array]
    u: Array
    y: Array
    order: list[tuple[list[str], bool]]
    horizon: float

    @cached_property
    def basis(self) -> Basis:
        return paced_basis(self.M, self.horizon)

    @cached_property
    def exponential(self) -> Exponential:
        """That of M in `basis`."""
        return Exponential(self.basis.A)

    @cached_property
    def poles(self) -> Array:
        return np.linalg.eigvals(self.basis.A)


class Circuit:
    """Where everything stands in z.

    z starts with what moves between events: continuous states, the sources' generator, and the
    limiters' levels. Then come the limiters' ramps, the number 1, the outputs that are held or
    computed, and the discrete states.
    """

    def __init__(
        self, network: Network, exosystem: Exosystem, span: float, perturb: Perturbation
    ) -> None:
        self.network, self.exosystem, self._perturb = network, exosystem, perturb
        parts = network.parts
        self._horizon = min([span, *(part.dt for part in parts.values() if part.dt)])
        self.digital = [name for name, part in parts.items() if part.dt]
        self.assembly = assembly = assemble(network.opened(self.digital))
        self.functions = {
            n: p.equations for n, p in parts.items() if isinstance(p.equations, Nonlinear)
        }
        self.delays = {n: p.equations for n, p in parts.items() if isinstance(p.equations, Delayed)}
        limiters = {n: p.equations for n, p in parts.items() if isinstance(p.equations, Switched)}

        opened = [
            name
            for name in parts
            if name in {*self.digital, *self.functions, *self.delays, *limiters}
        ]
        self._inputs = {name: assembly.readout(network.inputs_of(name)) for name in opened}
        self._columns = {
            name: assembly.columns(network.outputs_of(name)) - assembly.order for name in opened
        }
        self._owners = [port.block for port, span in assembly.free.items() for _ in span]
        self._flow = dense(assembly.F)
        self.channels = [
            (name, limiters[name], channel)
            for name in self._upstream_first(opened)
            if name in limiters
            for channel in range(len(self._columns[name]))
        ]

        self.size = assembly.order
        self.states = {name: slice(span.start, span.stop) for name, span in assembly.states.items()}
        self.flowing = [
            name for name in self.functions if parts[name].states and not parts[name].dt
        ]
        self.states |= {name: self._take(len(parts[name].states)) for name in self.flowing}
        self.generator, self.level = self._take(len(exosystem.S)), self._take(len(self.channels))
        self.moving = self.size
        self.ramp, self.one = self._take(len(self.channels)), self._take(1).start
        self.outputs = {
            name: self._take(self._stored(name)) for name in opened if name not in limiters
        }
        self.states |= {
            name: self._take(len(parts[name].states)) for name in self.digital if parts[name].states
        }
        self._settings: dict[tuple[tuple[float, ...], tuple[str, ...]], Mode] = {}

    def setting(self, slopes: tuple[float, ...], due: tuple[str, ...] = ()) -> Mode:
        """The relations while the limiters have these slopes, and the `due` parts take a sample."""
        if (slopes, due) not in self._settings:
            self._settings[slopes, due] = self._closed(slopes, due)
        return self._settings[slopes, due]

    def _take(self, count: int) -> slice:
        self.size += count
        return slice(self.size - count, self.size)

    def _stored(self, name: str) -> int:
        equations = self.functions.get(name)
        return len(self._columns[name]) - (
            len(equations.offset) if isinstance(equations, PartlyAffine) else 0
        )

    def _upstream_first(self, names: list[str]) -> list[str]:
        graph, n = nx.DiGraph(), self.assembly.order
        graph.add_nodes_from(names)
        for name in names:
            equations = self.network.parts[name].equations
            direct = (
                equations.D.any()
                if isinstance(equations, Linear)
                else getattr(equations, "feedthrough", True)
            )
            if direct and name not in self.delays:
                sources = np.flatnonzero(self._inputs[name][:, n:].any(axis=0))
                graph.add_edges_from((self._owners[column], name) for column in sources)
        return [name for group, _ in _groups(graph) for name in group]

    def _closed(self, slopes: tuple[float, ...], due: tuple[str, ...]) -> Mode:
        # The free signals are v = G·[x; v] + P·z.
        n, count, z = self.assembly.order, len(self._owners), np.eye(self.size)
        G, P = np.zeros((count, n + count)), np.zeros((count, self.size))
        P[self.assembly.columns(self.exosystem.ports) - n, self.generator] = self.exosystem.H
        limited = [self._columns[name][channel] for name, _, channel in self.channels]
        watched = np.array(
            [self._inputs[name][channel] for name, _, channel in self.channels]
        ).reshape(-1, n + count)
        G[limited], P[limited] = np.array(slopes)[:, None] * watched, z[self.level]
        for name, stored in self.outputs.items():
            equations, columns = self.network.parts[name].equations, self._columns[name]
            state = z[self.states.get(name, slice(0))]
            if isinstance(equations, Linear) and name in due:
                G[columns], P[columns] = equations.D @ self._inputs[name], equations.C @ state
                continue
            own = stored.stop - stored.start
            P[columns[:own]] = z[stored]
            if isinstance(equations, PartlyAffine):
                known, on_u = np.split(equations.copies, [own + len(state)], axis=1)
                P[columns[own:]] = known @ np.vstack([z[stored], state]) + np.outer(
                    equations.offset, z[self.one]
                )
                G[columns[own:]] = on_u @ self._inputs[name]
        P[:, :n] += G[:, :n]
        whole = np.vstack([z[:n], self._solved(G[:, n:], P)])
        self._refuse_several_solutions(G[:, n:], limited)

        M = np.zeros((self.size, self.size))
        M[:n], M[self.generator, self.generator], M[self.level] = (
            self._perturb(self._flow @ whole),
            self.exosystem.S,
            z[self.ramp],
        )
        inputs = {name: rows @ whole for name, rows in self._inputs.items()}
        active = [
            n for n in self.functions if self._stored(n) and (n in due or n not in self.digital)
        ]
        return Mode(
            M,
            whole[n:],
            inputs,
            watched @ whole,
            whole[n:][limited],
            self._order(active, inputs),
            self._horizon,
        )

    def _refuse_several_solutions(self, G: Array, limited: list[int]) -> None:
        """A loop has one solution only if its determinant keeps its sign as the limiters switch."""
        if not G[limited].any():
            return
        stuck, identity = G.copy(), np.eye(len(G))
        stuck[limited] = 0
        if np.linalg.slogdet(identity - G)[0] * np.linalg.slogdet(identity - stuck)[0] < 0:
            names = listing(dict.fromkeys(self._owners[row] for row in limited if G[row].any()))
            raise SimulationError(
                f"the algebraic loop through {names} has several solutions, since its gain is above "
                "1. Change its sign, or put a block with a state, such as a fast lag, into the loop."
            )

    def _solved(self, G: Array, P: Array) -> Array:
        def refusal(rows: Array) -> SimulationError:
            names = listing(dict.fromkeys(self._owners[row] for row in rows))
            return SimulationError(f"the algebraic loop through {names} has no single solution.")

        return dense(eliminate(G, P, refusal))

    def _order(self, active: list[str], inputs: dict[str, Array]) -> list[tuple[list[str], bool]]:
        graph = nx.DiGraph()
        graph.add_nodes_from(active)
        for name in active:
            if self.functions[name].feedthrough:
                graph.add_edges_from(
                    (other, name) for other in active if inputs[name][:, self.outputs[other]].any()
                )
        return list(_groups(graph))


def _groups(graph: nx.DiGraph) -> Iterable[tuple[list[str], bool]]:
    """The strongly connected groups from upstream to downstream, and whether each is a loop."""
    if not graph.number_of_edges():
        return [([name], False) for name in graph]
    condensed = nx.condensation(graph)
    groups = [sorted(condensed.nodes[node]["members"]) for node in nx.topological_sort(condensed)]
    return [(group, len(group) > 1 or graph.has_edge(group[0], group[0])) for group in groups]
