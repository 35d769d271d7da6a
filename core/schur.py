"""The real Schur form of a highly non-normal matrix, corrected for LAPACK's rounding errors.

LAPACK returns the form of a matrix a few rounding errors away, whose eigenvalues and powers can be
altogether different. Here the basis T is LAPACK's, but T⁻¹·A·T is computed in twice the precision.
It keeps tiny entries below its diagonal, each with a small relative error.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from stateloop.compensated import sum_of_products
from stateloop.matrices import Array

# Each refinement gains about 16 digits, so two exhaust the accuracy of the residual.
_REFINEMENTS = 2
# Up to this many states, powers of the adjacency matrix find the strongly connected components
# faster than a sparse graph does, and cannot overflow.
_MAX_DENSE_STATES = 31


class Schur(NamedTuple):
    """S = T⁻¹·A·T, where T is an orthogonal matrix with its rows scaled by powers of two."""

    S: Array
    T: Array
    inverse: Array


def balancing(A: Array) -> Array:
    """Powers of two s for which A·s / sᵀ has rows and columns of like size."""
    if A.size == 0:
        return np.ones(0)
    # The diagonal is removed: no scaling changes it, and it makes LAPACK's balancing stop early.
    coupling = A - np.diag(np.diag(A))
    return np.asarray(linalg.lapack.dgebal(coupling, scale=1, permute=0)[3])


def loops(A: Array) -> list[Array]:
    """A's strongly connected components of two or more states. A is block triangular in them."""
    if len(A) > _MAX_DENSE_STATES:
        label = connected_components(csr_array(A != 0), connection="strong")[1]
    else:
        paths = (A != 0) + np.eye(len(A))
        for _ in range(len(A).bit_length()):
            paths = paths @ paths
        label = (paths * paths.T > 0).argmax(axis=0) if len(A) else np.zeros(0, dtype=int)
    return [np.flatnonzero(label == k) for k in np.flatnonzero(np.bincount(label) > 1)]


def schur(A: Array, groups: list[Array], remainder: Array | None = None) -> Schur:
    """The Schur form of A + remainder, with a separate change of basis for each group of states."""
    T, inverse = np.eye(len(A)), np.eye(len(A))
    for group in groups:
        block = np.ix_(group, group)
        scale = balancing(A[block])
        Q = linalg.schur(A[block] * scale / scale[:, None], check_finite=False)[1]
        T[block], inverse[block] = scale[:, None] * Q, Q.T / scale
    S = inverse @ A @ T
    rest = [] if remainder is None else [(remainder, T)]
    for _ in range(_REFINEMENTS):
        S = S + inverse @ sum_of_products((A, T), (-T, S), *rest)
    return Schur(S, T, inverse)


def eigenvalues(A: Array, remainder: Array | None = None) -> Array:
    """The eigenvalues of A + remainder, accurate even where they are too sensitive for `eig`."""
    for _ in range(_REFINEMENTS):
        if not (groups := loops(A)):
            break
        A, remainder = schur(A, groups, remainder).S, None
    scale = balancing(A)
    return np.linalg.eigvals(A * scale / scale[:, None]).astype(complex)
