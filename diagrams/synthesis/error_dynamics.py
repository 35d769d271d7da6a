"""The loop in the coordinates [x; e], where e holds the observers' errors."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from stateloop.blocks.block import Block
from stateloop.blocks.observer import Observer
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.assembly import Assembly, Model, single_rate
from stateloop.diagrams.model.network import Network
from stateloop.diagrams.synthesis.estimates import Estimate
from stateloop.matrices import Array
from stateloop.schur import balancing

# Terms that cancel to this fraction of their own size are equal but for rounding. A model error
# that matters is many orders larger.
_CANCELLED = 1e-10
# No term counts as smaller than this share of the largest, in balanced units.
_ROUNDED = 1e-4


@dataclass(frozen=True)
class ErrorDynamics:
    """A model whose first `split` states are x.

    Attributes
    ----------
    blocks
        The parts whose states make x, plants first.
    drivers
        For each observer whose error is not on its own, the states of x that drive it.
    compiled
        The state matrix before the change of coordinates.
    terms
        The size of the terms that add up to each entry of the state matrix.
    """

    model: Model
    split: int
    blocks: list[str]
    drivers: dict[str, list[str]]
    compiled: Array
    terms: Array

    def has_block(self, A: Array, states: slice) -> bool:
        """Whether this is the diagonal block of these states, but for rounding."""
        block, size = (M[states, states] for M in (self.model.A, _with_floor(self.terms)))
        return A.shape == block.shape and bool((np.abs(A - block) <= _CANCELLED * size).all())


def error_dynamics(
    network: Network,
    estimates: Mapping[str, Estimate],
    completed: Mapping[str, Block],
    inputs: Iterable[Port] = (),
    outputs: Iterable[Port] = (),
    first: Iterable[str] = (),
) -> ErrorDynamics:
    """Change the compiled model to e = T·x − z, where z is an observer's state."""
    assembly = single_rate(network)
    A, B, C, D, dt = assembly.model(inputs, outputs)
    compiled = A
    observers = [name for name in estimates if name in assembly.states]
    observed = [block for name in observers for block in estimates[name].blocks]
    blocks = [
        name
        for name in dict.fromkeys([*observed, *first, *assembly.states])
        if name in assembly.states and name not in observers
    ]
    order = assembly.state_indices([*blocks, *observers])
    split = len(assembly.state_indices(blocks))

    # S takes [x; z] to [x; e], and is its own inverse.
    S = np.eye(len(A))
    for name in observers:
        own = assembly.state_indices([name])
        S[own, own] = -1
        _place_state_map(S, assembly, name, estimates[name], completed[name])
    S, A, B, C = S[np.ix_(order, order)], A[np.ix_(order, order)], B[order], C[:, order]
    size, input_size = np.abs(S) @ np.abs(A) @ np.abs(S), np.abs(S) @ np.abs(B)
    A, B = S @ A @ S, S @ B
    for block, terms in (
        (A[split:, :split], _with_floor(size)[split:, :split]),
        (B[split:], input_size[split:]),
    ):
        block[np.abs(block) <= _CANCELLED * terms] = 0

    labels, drivers, row = network.state_labels(blocks), {}, split
    for name in observers:
        rows = slice(row, row := row + network.parts[name].order)
        if (columns := np.flatnonzero(A[rows, :split].any(axis=0))).size:
            drivers[name] = [labels[column] for column in columns]
    return ErrorDynamics(Model(A, B, C @ S, D, dt), split, blocks, drivers, compiled, size)


def _with_floor(size: Array) -> Array:
    # A term that should be zero may itself be left over from rounding, in T or in a discretisation.
    units = balancing(size)[:, None] / balancing(size)
    return np.asarray(np.maximum(size, _ROUNDED * (size / units).max(initial=0) * units))


def _place_state_map(
    S: Array, assembly: Assembly, name: str, estimate: Estimate, block: Block
) -> None:
    assert isinstance(block, Observer)
    where = np.ix_(assembly.state_indices([name]), assembly.state_indices(estimate.blocks))
    S[where] = block.state_map(estimate.model, block.gain) @ estimate.T
