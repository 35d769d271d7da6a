"""K's problem: the loop cut at K's output, in the coordinates of K's input."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy import linalg

from stateloop.designers.problem import Problem
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.assembly import single_rate
from stateloop.diagrams.model.influence import between, only
from stateloop.diagrams.model.network import Network
from stateloop.errors import DesignError, WiringError
from stateloop.matrices import Array
from stateloop.wording import listing

# After rows and columns are scaled to size 1, a direction this weak is lost in rounding.
_DEPENDENT = 1e-11


@dataclass(frozen=True)
class Feedback:
    """A problem in the coordinates ξ, and the way back to the gain that the block needs.

    Attributes
    ----------
    blocks
        The parts on a loop through K.
    entries
        The entries of K's input that serve as ξ: all of them, unless some are redundant.
    direct
        How K's output reaches K's input without passing a state.
    """

    problem: Problem
    blocks: list[str]
    entries: list[int]
    direct: Array
    warnings: tuple[str, ...]

    def block_gain(self, G: Array) -> Array:
        """The K for which K·(ξ + direct·v) equals v = G·ξ."""
        loop = np.eye(len(G)) + G @ self.direct[self.entries]
        if np.abs(np.linalg.eigvals(loop)).min() < _DEPENDENT:
            raise DesignError(
                f"These poles need an infinite {self.problem.name}, since its output reaches its "
                "own input directly. Feed it from states alone, or move a pole."
            )
        K = np.zeros(self.direct.T.shape)
        K[:, self.entries] = np.linalg.solve(loop, G)
        return K

    def state_gain(self, K: Array) -> Array:
        """The G of v = G·ξ that a given K amounts to."""
        on_states = K if self.problem.reading is None else K @ self.problem.reading
        return np.linalg.solve(np.eye(len(K)) - K @ self.direct, on_states)


def read_feedback(network: Network, graph: nx.DiGraph, name: str) -> Feedback:
    """Pose K's problem. Observers must be perfect, and `graph` the network's `influence`."""
    blocks = between(graph, name, [name])
    dynamic = [block for block in blocks if network.parts[block].order]
    if not dynamic:
        raise DesignError(
            f"{name} is on no loop with a state, so it has no poles to move. Feed it from a "
            "plant's x or an observer's xhat, and lead its output to that plant's u. "
            "A block whose gain or slope is zero breaks a loop too."
        )
    _check_one_time_base(network, graph, name, blocks)
    try:
        A, B, reading, direct, dt = single_rate(only(network, blocks)).model(
            [Port(name, "y")], [Port(name, "u")]
        )
    except WiringError as fault:
        raise DesignError(f"{name} cannot be designed. {fault}") from None
    labels = network.state_labels(dynamic)
    entries = _independent_entries(reading, name, labels)
    M = reading[entries]
    to_states = np.linalg.inv(M)
    states = tuple(
        labels[np.flatnonzero(row)[0]] if np.count_nonzero(row) == 1 else f"{name}.u[{entry}]"
        for entry, row in zip(entries, M, strict=True)
    )
    spare = [f"{name}.u[{i}]" for i in range(len(reading)) if not reading[i].any()]
    warnings = (
        f"{name} gives {listing(spare)} the gain 0: no state of its loop shows there. "
        "Feed such signals forward through a gain of their own.",
    )
    # The designer's u = −Gξ is the block's output with the opposite sign.
    problem = Problem(
        M @ A @ to_states,
        -M @ B,
        dt,
        name,
        states,
        reading=reading @ to_states if len(reading) > len(A) else None,
    )
    return Feedback(problem, blocks, entries, direct, warnings if spare else ())


def _check_one_time_base(network: Network, graph: nx.DiGraph, name: str, blocks: list[str]) -> None:
    sampled = [block for block in blocks if network.parts[block].dt]
    if not sampled:
        return
    unsampled = between(nx.restricted_view(graph, sampled, []), name, [name])
    if analog := [block for block in unsampled if network.parts[block].order]:
        raise DesignError(
            f"{name} closes a continuous loop through {listing(analog)} and a sampled one through "
            f"{listing(sampled)}, so its poles lie in no one plane. Put a ZeroOrderHold behind "
            f"{name}, or design it in a diagram of the continuous loop alone."
        )


def _independent_entries(reading: Array, name: str, labels: tuple[str, ...]) -> list[int]:
    """The first entries of K's input that together determine every state."""
    scaled = reading
    for axis in (1, 0, 1):
        size = np.abs(scaled).max(axis=axis, keepdims=True)
        scaled = scaled / np.where(size > 0, size, 1)
    hidden = linalg.null_space(scaled, rcond=_DEPENDENT)
    if hidden.size:
        missing = [s for s, row in zip(labels, hidden, strict=True) if row @ row > _DEPENDENT]
        raise DesignError(
            f"{name}'s input does not determine {listing(missing)}, which "
            f"{'is' if len(missing) == 1 else 'are'} on a loop through {name}. Feed {name} with "
            "every such state, or estimate them with an observer and feed it the observer's xhat."
        )
    if len(reading) == len(labels):
        return list(range(len(labels)))
    entries, basis = [], np.zeros((0, len(labels)))
    for entry, row in enumerate(scaled):
        for _ in range(2):
            row = row - basis @ row @ basis
        if (size := np.linalg.norm(row)) > _DEPENDENT:
            entries.append(entry)
            basis = np.vstack([basis, row / size])
    return entries
