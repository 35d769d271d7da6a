"""Sums of matrix products in about twice the working precision, for residuals that cancel.

Each factor is cut into slices with so few bits that BLAS multiplies them without rounding (Ozaki,
Ogita, Oishi and Rump). NumPy's long double is a plain double on some machines, and mpmath takes
minutes at a few hundred states.
"""

from collections.abc import Iterable

import numpy as np

from stateloop.matrices import Array

# Three exact slices hold about 66 bits. The remainder is multiplied with ordinary rounding.
_SLICES = 3


def sum_of_products(*terms: tuple[Array, ...]) -> Array:
    """Σ F₁·F₂·… over the terms, rounded once. A − BK is ``sum_of_products((A,), (-B, K))``."""
    return double_double(*terms)[0]


def double_double(*terms: tuple[Array, ...]) -> tuple[Array, Array]:
    """`sum_of_products` of real matrices as (high, low): the rounded sum and its rounding error."""
    pieces = []
    with np.errstate(under="ignore"):
        for first, *factors in terms:
            parts = [first]
            for factor in factors:
                high, low = _two_sum(parts)
                parts = [*_partial_products(high, factor), low @ factor]
            pieces += parts
        return _two_sum(pieces)


def _two_sum(pieces: Iterable[Array]) -> tuple[Array, Array]:
    """The sum as (high, low), by Knuth's two-sum, which keeps the error of each addition."""
    total, *others = pieces
    lost = np.zeros(total.shape)
    for piece in others:
        before, total = total, total + piece
        taken = total - before
        lost = lost + ((before - (total - taken)) + (piece - taken))
    rounded = total + lost
    return rounded, lost - (rounded - total)


def _partial_products(A: Array, B: Array) -> list[Array]:
    # Slices are cut relative to the largest entry of a row of A or a column of B, so first scale
    # each column of A and the matching row of B to like size.
    columns, rows = (np.frexp(np.abs(M).max(axis=0, initial=0))[1] for M in (A, B.T))
    shift = (rows - columns) // 2
    bits = (53 - len(B).bit_length()) // 2
    left, left_rests = _split_slices(np.ldexp(A, shift), 1, bits)
    right, right_rests = _split_slices(np.ldexp(B, -shift[:, None]), 0, bits)
    exact = [a @ b for i, a in enumerate(left) for b in right[: _SLICES - i]]
    small = [a @ right_rests[_SLICES - i] for i, a in enumerate(left)]
    return [*exact, sum(small, left_rests[-1] @ right_rests[0])]


def _split_slices(M: Array, axis: int, bits: int) -> tuple[list[Array], list[Array]]:
    """M as slices of `bits` bits each, and the remainder of M after 0, 1, 2, … of them."""
    slices, rests = [], [M]
    exponent = np.frexp(np.abs(M).max(axis=axis, keepdims=True, initial=0))[1]
    for _ in range(_SLICES):
        exponent = exponent - bits
        slices.append(np.ldexp(np.rint(np.ldexp(rests[-1], -exponent)), exponent))
        rests.append(rests[-1] - slices[-1])
    return slices, rests
