"""Whether the entries of a pair, up to their rounding, bear out the rank that the staircase found.

The staircase weighs a link against the whole of A. A transfer function that is sampled fast has
links far weaker than that, which its coefficients still hold to several digits.
"""

from decimal import Decimal

import numpy as np

from stateloop.designers import decimals
from stateloop.designers.placement.extended import krylov
from stateloop.matrices import Array
from stateloop.rounding import perturbations

# Above this many states the test takes tenths of a second.
_MOST_STATES = 20
# Powers of A over seven decades cancel about 14 digits a state in the Gramian.
_DIGITS = 300
# A volume that only rounding made changes by about its own size when the last digits change.
_FIRM = Decimal("0.03")


def surely_spans(A: Array, B: Array, rank: int) -> bool | None:
    """Whether [B AB …] has at least this rank, whatever the last digits of A and B.

    None if there are too many states to tell.
    """
    if rank > len(A):
        return False
    if len(A) > _MOST_STATES:
        return None
    with decimals.precision(_DIGITS):
        volume, rows = _volume(_gramian(A, B), rank)
        return all(
            abs(_volume(_gramian(move(A), move(B))[np.ix_(rows, rows)], rank)[0] - volume)
            < _FIRM * volume
            for move in perturbations()
        )


def _gramian(A: Array, B: Array) -> Array:
    W = np.hstack([krylov(decimals.exact(A), b, len(A)) for b in decimals.exact(B.T)])
    return np.asarray(W @ W.T)


def _volume(gramian: Array, size: int) -> tuple[Decimal, list[int]]:
    """A large principal minor of this size, and its rows, by Cholesky's method with pivoting."""
    volume, rows = Decimal(1), []
    for _ in range(size):
        rows.append(k := int(gramian.diagonal().argmax()))
        if (pivot := gramian[k, k]) <= 0:
            return Decimal(0), rows
        volume, gramian = volume * pivot, gramian - np.outer(gramian[k], gramian[k] / pivot)
    return volume, rows
