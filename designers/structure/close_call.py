"""A test of the staircase's controllability rank against rounding errors in the entries of A and B.

The staircase compares each coupling with the norm of A. A transfer function that is sampled fast
has far weaker couplings, which its coefficients still determine to several digits.
"""

from decimal import Decimal

import numpy as np

from stateloop.designers import decimals
from stateloop.designers.placement.extended import krylov
from stateloop.matrices import Array
from stateloop.rounding import perturbations

# Above this many states the test takes tenths of a second.
_MAX_STATES = 20
# With poles spread over seven decades, the Gramian loses about 14 digits per state to cancellation.
_DIGITS = 300
# A minor is truly nonzero if perturbing the last digits of A and B changes it by less than this
# fraction. One that is only rounding error changes by about its own size.
_MAX_MINOR_CHANGE = Decimal("0.03")


def has_robust_rank(A: Array, B: Array, rank: int) -> bool | None:
    """Whether [B AB …] has at least this rank, whatever the last digits of A and B.

    None if there are too many states to tell.
    """
    if rank > len(A):
        return False
    if len(A) > _MAX_STATES:
        return None
    with decimals.precision(_DIGITS):
        minor, rows = _principal_minor(_gramian(A, B), rank)
        return all(
            abs(
                _principal_minor(_gramian(perturb(A), perturb(B))[np.ix_(rows, rows)], rank)[0]
                - minor
            )
            < _MAX_MINOR_CHANGE * minor
            for perturb in perturbations()
        )


def _gramian(A: Array, B: Array) -> Array:
    W = np.hstack([krylov(decimals.exact(A), b, len(A)) for b in decimals.exact(B.T)])
    return np.asarray(W @ W.T)


def _principal_minor(gramian: Array, size: int) -> tuple[Decimal, list[int]]:
    """A large principal minor of this size, and its rows, by Cholesky's method with pivoting."""
    minor, rows = Decimal(1), []
    for _ in range(size):
        rows.append(k := int(gramian.diagonal().argmax()))
        if (pivot := gramian[k, k]) <= 0:
            return Decimal(0), rows
        minor, gramian = minor * pivot, gramian - np.outer(gramian[k], gramian[k] / pivot)
    return minor, rows
