"""Solving the wiring equations w = M·w + R for every signal w."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from stateloop.matrices import Array

# An array for a small diagram, where sparse arithmetic is all overhead, and else a `csr_array`.
Matrix: TypeAlias = Any

# A loop gain this close to 1 leaves fewer than four digits of the solution.
_SINGULAR = 1e-12


def dense(matrix: Matrix) -> Array:
    """A matrix of either kind as an array."""
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def eliminate(M: Matrix, R: Matrix, refusal: Callable[[Array], Exception]) -> Matrix:
    """(I − M)⁻¹R. `refusal` makes the error for a singular loop from the loop's rows.

    Only the loops need a factorisation. What is left is nilpotent, so that its inverse is the
    finite product (I + M)(I + M²)(I + M⁴)…, in which zeros stay exact and nothing is divided.
    """
    if isinstance(M, np.ndarray):
        power, solution = M, R
        with np.errstate(all="ignore"):
            for _ in range(len(M).bit_length() + 1):
                if not power.any():
                    return solution
                solution, power = solution + power @ solution, power @ power
        return dense(eliminate(sparse.csr_array(M), sparse.csr_array(R), refusal))
    if not M.nnz:
        return R
    count, label = csgraph.connected_components(M, connection="strong")
    looped = (np.bincount(label, minlength=count)[label] > 1) | (M.diagonal() != 0)
    if looped.any():
        M, R = _without_loops(M, R, label, looped, refusal)
    while M.nnz:
        R, M = R + M @ R, M @ M
    return R


def _without_loops(
    M: sparse.csr_array,
    R: sparse.csr_array,
    label: Array,
    looped: Array,
    refusal: Callable[[Array], Exception],
) -> tuple[sparse.csr_array, sparse.csr_array]:
    size = M.shape[0]
    joined = sparse.hstack([M, R], format="csr")
    plain = joined.tocoo()
    kept = ~looped[plain.row]
    pieces = [(plain.data[kept], plain.row[kept], plain.col[kept])]
    members = np.flatnonzero(looped)
    members = members[np.argsort(label[members], kind="stable")]
    for rows in np.split(members, np.flatnonzero(np.diff(label[members])) + 1):
        equations = joined[rows].tocoo()
        inside = np.isin(equations.col, rows)
        loop = sparse.csc_array(
            (
                equations.data[inside],
                (equations.row[inside], np.searchsorted(rows, equations.col[inside])),
            ),
            shape=(len(rows), len(rows)),
        )
        columns, position = np.unique(equations.col[~inside], return_inverse=True)
        given = np.zeros((len(rows), len(columns)))
        given[equations.row[~inside], position] = equations.data[~inside]
        solution = _solve_loop(loop, given)
        if solution is None:
            raise refusal(rows)
        i, j = np.nonzero(solution)
        pieces.append((solution[i, j], rows[i], columns[j]))
    data, row, column = map(np.concatenate, zip(*pieces, strict=True))
    solved = sparse.csr_array((data, (row, column)), shape=joined.shape)
    return solved[:, :size], solved[:, size:]


def _solve_loop(loop: sparse.csc_array, given: Array) -> Array | None:
    size = loop.shape[0]
    try:
        factors = splu(sparse.eye_array(size, format="csc") - loop)
    except RuntimeError:
        return None
    # Inverse iteration finds how near an eigenvalue of the loop is to 1. Unlike a condition
    # number, that does not depend on the units of the signals.
    probe = np.cos(np.arange(size) + 0.5)
    growth = 1.0
    for _ in range(4):
        probe = factors.solve(probe)
        growth = np.abs(probe).max()
        probe = probe / growth
    return np.asarray(factors.solve(given)) if growth < 1 / _SINGULAR else None
