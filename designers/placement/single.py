"""One input: the gain is unique, so the only question is its accuracy."""

import control
import numpy as np

from stateloop.designers.placement import extended
from stateloop.matrices import Array

# Ackermann's formula in double precision is taken where it loses at most two digits in any entry.
_MAX_CANCELLATION = 100.0
# Above this order double precision never meets that bound, and the powers of A may overflow.
_MAX_DOUBLE_ORDER = 12


def single_input(A: Array, b: Array, poles: Array) -> tuple[Array, str]:
    """K = [0 … 0 1]·W⁻¹·p(A), to full precision, and the name of the method."""
    if len(A) <= _MAX_DOUBLE_ORDER and (gain := _acker_if_accurate(A, b, poles)) is not None:
        return gain, "acker"
    return extended.compute_accurately(_ackermann, A, b, poles.real, poles.imag)[
        0
    ], "acker in extended precision"


def _acker_if_accurate(A: Array, b: Array, poles: Array) -> Array | None:
    with np.errstate(all="ignore"):
        try:
            gain = np.atleast_2d(control.place_acker(A, b, poles))
            inverse = np.abs(np.linalg.inv(control.ctrb(A, b)))
        except ValueError:
            return None
        # The same formula on absolute values bounds the terms that cancel in it.
        bound = inverse[-1] @ control.ctrb(np.abs(A), np.abs(b)) @ inverse
        for size in np.abs(poles):
            bound = bound @ np.abs(A) + size * bound
    return gain if np.all(bound <= _MAX_CANCELLATION * np.abs(gain)) else None


def _ackermann(A: Array, b: Array, real: Array, imaginary: Array) -> list[Array]:
    n = len(A)
    last_row = extended.solve(extended.krylov(A, b, n).T, extended.unit_vector(n, n - 1))
    gain = last_row
    for coefficient in extended.polynomial(real, imaginary)[1:]:
        gain = gain @ A + coefficient * last_row
    return [gain[None]]
