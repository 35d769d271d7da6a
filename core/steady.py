"""The steady-state (DC) gain, and whether it exists and is invertible."""

from dataclasses import dataclass

import numpy as np

from stateloop.compensated import sum_of_products
from stateloop.matrices import EPS, Array
from stateloop.timebase import TimeBase

# A matrix counts as singular if relative changes of this size in its entries could make it so.
_SINGULAR_TOLERANCE = 100 * EPS
# If the terms that sum to the gain exceed it by this factor, it is refined with residuals in twice
# the precision.
_MAX_CANCELLATION = 1e5
_REFINEMENTS = 3


@dataclass(frozen=True)
class SteadyState:
    """The equilibrium under a constant input u: x = state·u and y = gain·u.

    Attributes
    ----------
    exists
        False if there is a pole at the origin. The matrices are then NaN.
    has_zero
        Whether the gain lacks full row rank, so that some constant output cannot be reached.
    rounding
        A bound on the change in each entry of the gain from one rounding error in A, B, C and D.
    """

    state: Array
    gain: Array
    exists: bool
    has_zero: bool
    rounding: Array


def steady_state(A: Array, B: Array, C: Array, D: Array, dt: TimeBase) -> SteadyState:
    """D − CA⁻¹B, or D − C(A − I)⁻¹B in discrete time.

    The tests for a pole and a zero at the origin are componentwise, so they do not depend on units.
    """
    rest = A - np.eye(len(A)) if dt else A
    inverse = _inverse_unless_singular(rest, np.abs(A))
    if inverse is None:
        unknown = np.full(D.shape, np.nan)
        return SteadyState(np.full(B.shape, np.nan), unknown, False, False, unknown)
    state = -inverse @ B
    state -= inverse @ (rest @ state + B)
    gain = C @ state + D
    size = np.abs(D) + np.abs(C) @ np.abs(state)
    size += np.abs(C @ inverse) @ (np.abs(A) @ np.abs(state) + np.abs(B))
    if np.any(size > _MAX_CANCELLATION * np.abs(gain).max(initial=0)):
        for _ in range(_REFINEMENTS):
            shift = [(-state,)] if dt else []
            state -= inverse @ sum_of_products((A, state), (B,), *shift)
        gain = sum_of_products((C, state), (D,))
    outputs, inputs = gain.shape
    if outputs > inputs:
        return SteadyState(state, gain, True, True, EPS * size)
    # With more inputs than outputs, test the gain along its dominant right singular vectors.
    scaled = gain / np.maximum(size.max(axis=1, keepdims=True), np.finfo(float).tiny)
    directions = np.linalg.svd(scaled)[2][:outputs].T if outputs < inputs else np.eye(inputs)
    has_zero = _inverse_unless_singular(gain @ directions, size @ np.abs(directions)) is None
    return SteadyState(state, gain, True, has_zero, EPS * size)


def _inverse_unless_singular(M: Array, size: Array) -> Array | None:
    """M⁻¹, unless rounding errors on entries of this size could make M singular (Bauer's test)."""
    try:
        inverse = np.linalg.inv(M)
        radius = np.abs(np.linalg.eigvals(np.abs(inverse) @ size)).max(initial=0)
    except np.linalg.LinAlgError:
        return None
    return inverse if radius * _SINGULAR_TOLERANCE < 1 else None
