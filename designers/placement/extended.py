"""Linear algebra in as many digits as it takes, on NumPy arrays of `Decimal`.

The controllability matrix loses a digit or more for each state, so that double precision is used
up at about ten states. `decimal` is written in C, and is several times faster here than mpmath.
"""

from collections.abc import Callable, Sequence
from decimal import Decimal

import numpy as np

from stateloop import limits
from stateloop.designers import decimals
from stateloop.errors import DesignError
from stateloop.matrices import EPS, Array

# The precision is doubled at most this often. A problem that has not converged by then is singular.
_DOUBLINGS = 6


def compute_accurately(compute: Callable[..., Sequence[Array]], *arrays: Array) -> list[Array]:
    """Run `compute` on decimal copies of the arrays, doubling the digits until two runs agree."""
    advice = "Reduce it first, as with control.balred."
    limits.check_size(
        len(arrays[0]),
        limits.STATES_IN_EXTENDED_PRECISION,
        "The model for a canonical form",
        "states",
        advice,
        DesignError,
    )
    exact = [decimals.exact(array) for array in arrays]
    digits, previous = 30 + max(map(len, arrays)), None
    for _ in range(_DOUBLINGS):
        try:
            with decimals.precision(digits):
                results = [result.astype(float) for result in compute(*exact)]
        except ArithmeticError:
            results = None
        if results is not None and previous is not None:
            agreed = [
                _converged_result(new, old) for new, old in zip(results, previous, strict=True)
            ]
            if all(array is not None for array in agreed):
                return [array for array in agreed if array is not None]
        digits, previous = 2 * digits, results
    raise np.linalg.LinAlgError("the controllability matrix is singular")


def _converged_result(new: Array, old: Array) -> Array | None:
    if not np.isfinite(new).all():
        return new if np.array_equal(new, old) else None
    # An entry that shrinks as the precision grows is the rounding error of an exact zero.
    zero = (np.abs(new) <= EPS * np.abs(old)) | (
        (old == 0) & (np.abs(new) <= EPS**2 * np.abs(new).max())
    )
    same = np.abs(new - old) <= 4 * EPS * np.abs(new)
    return np.where(zero, 0.0, new) if np.all(zero | same) else None


def krylov(A: Array, b: Array, columns: int) -> Array:
    """[b Ab A²b …]."""
    found = [b.ravel()]
    while len(found) < columns:
        found.append(A @ found[-1])
    return np.column_stack(found)


def solve(M: Array, right: Array) -> Array:
    """M⁻¹·right, by Gaussian elimination with row exchanges."""
    n = len(M)
    rows = np.column_stack([M, right])
    for k in range(n):
        pivot = k + int(np.argmax(np.abs(rows[k:, k])))
        rows[[k, pivot]] = rows[[pivot, k]]
        rows[k, k:] = rows[k, k:] / rows[k, k]
        rows[k + 1 :, k:] -= np.outer(rows[k + 1 :, k], rows[k, k:])
    x = rows[:, n:]
    for k in range(n - 1, 0, -1):
        x[:k] -= np.outer(rows[:k, k], x[k])
    return x.reshape(right.shape)


def unit_vector(n: int, index: int) -> Array:
    """A unit vector."""
    return np.array([Decimal(i == index) for i in range(n)])


def polynomial(real: Array, imaginary: Array) -> Array:
    """The monic polynomial with these self-conjugate roots, highest power first."""
    coefficients = unit_vector(1, 0)
    for a, b in zip(real, imaginary, strict=True):
        if b >= 0:
            factor = [Decimal(1), -2 * a, a * a + b * b] if b else [Decimal(1), -a]
            coefficients = np.convolve(coefficients, np.array(factor))
    return coefficients
