"""The matrix exponential and the zero-order hold, for matrices with mixed units and speeds."""

import math

import numpy as np

from stateloop.errors import WiringError
from stateloop.matrices import Array
from stateloop.schur import balancing
from stateloop.stepping import stepping_basis

# The Taylor series is summed as 5 groups of 5 terms (Paterson–Stockmeyer). That is more than ‖M·h‖
# = 1 needs, so that the tiny entries at the far end of a chain of lags are accurate too.
_GROUP = 5
_DEGREES = np.arange(_GROUP**2).reshape(_GROUP, _GROUP)
_TAYLOR = np.array([0, *(1 / math.factorial(k) for k in range(1, _GROUP**2))])[_DEGREES]
# ‖Mᵏ‖^(1/k) is taken as at least this fraction of ‖M‖. It is 0 for a nilpotent M, and the powers of
# this floor do not underflow.
_MIN_RELATIVE_NORM = 1e-12


class Exponential:
    """exp(M·h) for one M and any number of steps h. For a long step, see `stepping_basis` first.

    SciPy's `expm` is accurate relative to the largest entry only. Its pivoting puts rounding errors
    in entries that should be zero, where an unstable mode amplifies them, and its squaring loses a
    digit of a slow mode for each decade of stiffness. This scaling and squaring uses only products,
    which keep zeros and do not depend on units, and it squares exp(M·h) − I.
    """

    @np.errstate(under="ignore")
    def __init__(self, M: Array) -> None:
        self._scale = balancing(M)
        M = M * self._scale / self._scale[:, None]
        size = np.abs(M).sum(axis=1).max(initial=0) or 1.0
        # ‖Mᵏ‖^(1/k) bounds the series more tightly than ‖M‖ does when an input column is large.
        relative, rows, bounds = np.abs(M) / size, np.ones(len(M)), []
        for k in range(1, _GROUP + 1):
            rows = relative @ rows
            bounds.append(rows.max(initial=0) ** (1 / k))
        self._norm = math.ldexp(1, math.frexp(size * max(*bounds[-2:], _MIN_RELATIVE_NORM))[1])
        powers = [np.eye(len(M)), M / self._norm]
        while len(powers) <= _GROUP:
            powers.append(powers[-1] @ powers[1])
        self._group_power, self._powers = powers.pop(), np.reshape(powers, (_GROUP, M.size))

    @np.errstate(under="ignore")
    def __call__(self, step: float | Array) -> Array:
        """One matrix for a number, or a stack of them for a 1-D array of steps."""
        n, stack, step = len(self._group_power), np.shape(step), np.asarray(step * self._norm)
        squarings = max(math.frexp(np.abs(step).max())[1], 0)
        weights = _TAYLOR * np.ldexp(step, -squarings)[..., None, None] ** _DEGREES
        groups = (weights @ self._powers).reshape(*stack, _GROUP, n, n)
        E = groups[..., -1, :, :]
        for k in range(_GROUP - 2, -1, -1):
            E = E @ self._group_power + groups[..., k, :, :]
        # The transition matrix is E + diag(ones). Once a diagonal entry has decayed below 0.5, its
        # 1 is moved into E, so that the small entry keeps its digits.
        ones = np.ones((*stack, n))
        for _ in range(squarings):
            diagonal = np.einsum("...ii->...i", E)
            decayed = ones * (diagonal < -0.5)
            diagonal += decayed
            ones -= decayed
            E = E @ E + (ones[..., None] + ones[..., None, :]) * E
        np.einsum("...ii->...i", E)[...] += ones
        return np.asarray(E * (self._scale[:, None] / self._scale))


def zero_order_hold(A: Array, B: Array, dt: float) -> tuple[Array, Array]:
    """Φ = exp(A·dt) and Γ = ∫ exp(A·τ) dτ · B, so that x⁺ = Φx + Γu under a held u."""
    (n, m), basis = B.shape, stepping_basis(A, dt)
    augmented = np.zeros((n + m, n + m))
    augmented[:n, :n], augmented[:n, n:] = basis.A, basis.into(B)
    with np.errstate(all="ignore"):
        transition = basis.back(Exponential(augmented)(dt)[:n])
    if not np.isfinite(transition).all():
        raise WiringError(
            f"An unstable mode grows past 1e308 within one sample of {dt:g} s. Sample faster."
        )
    return transition[:, :n] @ basis.into(np.eye(n)), transition[:, n:]
