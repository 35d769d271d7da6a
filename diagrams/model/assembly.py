"""The one assembler: it removes the wiring from the linear parts of a network."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from stateloop.blocks.equations import Linear
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.elimination import Matrix, dense, eliminate
from stateloop.diagrams.model.network import Network
from stateloop.errors import WiringError
from stateloop.exponential import zero_order_hold
from stateloop.matrices import Array
from stateloop.timebase import TimeBase
from stateloop.wording import listing

# Up to this many states and signals, dense arithmetic is the quicker.
_SMALL = 100


class Model(NamedTuple):
    """Dense matrices between chosen ports."""

    A: Array
    B: Array
    C: Array
    D: Array
    dt: TimeBase


@dataclass(frozen=True)
class Assembly:
    """ẋ = F·[x; v], and every signal as W·[x; v], where v holds the free signals.

    Attributes
    ----------
    states, free
        Where each part's states and each free signal stand in [x; v].
    signals
        Where each output port stands in the rows of W.
    """

    network: Network
    F: Matrix
    W: Matrix
    states: Mapping[str, range]
    free: Mapping[Port, range]
    signals: Mapping[Port, range]
    dt: TimeBase = 0

    @property
    def order(self) -> int:
        return int(self.F.shape[0])

    def state_indices(self, names: Iterable[str]) -> Array:
        return _joined(self.states[name] for name in names)

    def columns(self, ports: Iterable[Port]) -> Array:
        return _joined(self.free[port] for port in ports)

    def rows(self, ports: Iterable[Port]) -> Array:
        return _joined(self.signals[self.network.source(port)] for port in ports)

    def readout(self, ports: Iterable[Port]) -> Array:
        """The signals at these ports, as a dense matrix on [x; v]."""
        return dense(self.W[self.rows(ports)])

    def model(self, inputs: Iterable[Port], outputs: Iterable[Port]) -> Model:
        """The system from some free signals to any ports."""
        n, columns, W = self.order, self.columns(inputs), self.readout(outputs)
        A, B = dense(self.F[:, :n]), dense(self.F[:, columns])
        return Model(A, B, W[:, :n], W[:, columns], self.dt)


def assemble(network: Network) -> Assembly:
    """Solve the wiring, whatever the time bases: F gives ẋ for some states, and x⁺ for others."""
    states, free, signals = _layout(network)
    n = sum(map(len, states.values()))
    width, total = n + sum(map(len, free.values())), sum(map(len, signals.values()))

    # One matrix takes [x; v; w] to [ẋ; w].
    entries, rows, columns, row_counts, column_counts = [np.zeros(0)], [], [], [], []
    for name, part in network.parts.items():
        equations = part.equations
        if not isinstance(equations, Linear):
            continue
        own = states.get(name, ())
        these_rows, these_columns = list(own), list(own)
        for port in part.outputs:
            span = signals[Port(name, port)]
            these_rows += range(n + span.start, n + span.stop)
        for port in part.inputs:
            span = signals[network.wires[Port(name, port)]]
            these_columns += range(width + span.start, width + span.stop)
        block, k = equations.D, len(own)
        if k:
            block = np.empty((len(these_rows), len(these_columns)))
            block[:k, :k], block[:k, k:] = equations.A, equations.B
            block[k:, :k], block[k:, k:] = equations.C, equations.D
        entries.append(block.ravel())
        rows += these_rows
        columns += these_columns
        row_counts.append(len(these_rows))
        column_counts.append(len(these_columns))
    data, row, column = _nonzeros(np.concatenate(entries), rows, columns, row_counts, column_counts)
    passed = _joined(signals[port] for port in free)
    data = np.concatenate([data, np.ones(len(passed))])
    row, column = np.concatenate([row, n + passed]), np.concatenate([column, np.arange(n, width)])

    def quarter(lower: bool, right: bool) -> Matrix:
        inside = ((row >= n) == lower) & ((column >= width) == right)
        where = (row[inside] - lower * n, column[inside] - right * width)
        shape = (total if lower else n, total if right else width)
        if width + total <= _SMALL:
            array = np.zeros(shape)
            np.add.at(array, where, data[inside])
            return array
        matrix = sparse.csr_array((data[inside], where), shape=shape)
        matrix.eliminate_zeros()
        return matrix

    W = eliminate(
        quarter(True, True), quarter(True, False), lambda rows: _singular(network, signals, rows)
    )
    F = quarter(False, False) + quarter(False, True) @ W
    if not all(np.isfinite(M if isinstance(M, np.ndarray) else M.data).all() for M in (F, W)):
        raise WiringError("The gains along a path multiply to more than 1e308. Scale them down.")
    return Assembly(network, F, W, states, free, signals)


def between_samples(network: Network) -> Assembly:
    """The assembly with the discrete parts open, so that what they hold is a free signal."""
    return assemble(network.opened(name for name, part in network.parts.items() if part.dt))


def single_rate(network: Network, flow: Callable[[], Assembly] | None = None) -> Assembly:
    """The linear parts in one time base. Under a sampler, free signals count as held too.

    `flow` gives `between_samples` of the network, where the caller keeps that.
    """
    timed = {
        name: part.dt
        for name, part in network.parts.items()
        if part.dt is not None and isinstance(part.equations, Linear)
    }
    examples = {dt: name for name, dt in timed.items() if dt}
    if len(examples) > 1:
        rates = listing(f"{name} every {dt:g} s" for dt, name in examples.items())
        raise WiringError(
            f"There is no single model of several sample times: {rates}. "
            "Use one sample time; simulate takes any number of them."
        )
    closed = assemble(network)
    if not examples:
        return closed
    (dt,) = examples
    analog = [name for name in closed.states if not timed[name]]
    if not analog:
        return replace(closed, dt=dt)

    # Between samples the continuous states see only held signals, whose values `closed` gives.
    between = between_samples(network) if flow is None else flow()
    M, k = dense(between.F), between.order
    Phi, Gamma = zero_order_hold(M[:, :k], M[:, k:], dt)
    F, own = dense(closed.F), closed.state_indices(analog)
    F[own] = Gamma @ closed.readout(between.free)
    F[np.ix_(own, own)] += Phi
    return replace(closed, F=F, dt=dt)


def _layout(network: Network) -> tuple[dict[str, range], dict[Port, range], dict[Port, range]]:
    states, free, signals = {}, {}, {}
    column = row = 0
    for name, part in network.parts.items():
        if order := part.order:
            states[name] = range(column, column := column + order)
    for name, part in network.parts.items():
        for port, width in part.outputs.items():
            signals[Port(name, port)] = range(row, row := row + width)
            if not isinstance(part.equations, Linear):
                free[Port(name, port)] = range(column, column := column + width)
    return states, free, signals


def _nonzeros(
    entries: Array, rows: list[int], columns: list[int], heights: list[int], widths: list[int]
) -> tuple[Array, Array, Array]:
    """The places of the nonzero entries of dense blocks that lie end to end, found all at once."""
    height, width = np.array(heights, dtype=int), np.array(widths, dtype=int)
    where = np.flatnonzero(entries)
    ends = np.cumsum(height * width)
    block = np.searchsorted(ends, where, "right")
    i, j = np.divmod(where - (ends - height * width)[block], width[block])
    row = np.array(rows, dtype=int)[(np.cumsum(height) - height)[block] + i]
    column = np.array(columns, dtype=int)[(np.cumsum(width) - width)[block] + j]
    return entries[where], row, column


def _singular(network: Network, signals: Mapping[Port, range], rows: Array) -> WiringError:
    looped = set(rows.tolist())
    names = dict.fromkeys(
        port.block for port, span in signals.items() if not looped.isdisjoint(span)
    )
    blocks = listing(
        f"{name} ({network.origins[name]})" if name in network.origins else name
        for name in names
        if not name.startswith(".")
    )
    return WiringError(
        f"The algebraic loop through {blocks} is singular: its gain is 1, so it has no single "
        "solution. Change a gain or a sign, or put a block with a state in the loop."
    )


def _joined(spans: Iterable[range]) -> Array:
    return np.array([index for span in spans for index in span], dtype=int)
