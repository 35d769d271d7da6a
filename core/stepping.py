"""Coordinates in which a linear system is stepped accurately, and its sensitivity to rounding.

Where A is far from normal, as with slow poles on an unstable plant or a filter in controller form,
its powers grow by many decades before they decay. Squaring them then cancels every digit. In a
Schur basis they are triangular, and nothing cancels.
"""

import math
from dataclasses import dataclass

import numpy as np

from stateloop.matrices import EPS, Array
from stateloop.schur import balancing, loops, schur

# Up to this cancellation factor, squaring Φ in the given coordinates keeps about ten digits.
_MAX_CANCELLATION = 1e3
# Squaring stops once the largest entry of the power of Φ leaves this range.
_DECAYED, _DIVERGED = 1e-3, 1e100


@dataclass(frozen=True, eq=False)
class Basis:
    """The coordinates w of x = T·w.

    Attributes
    ----------
    A
        The state matrix for w.
    T, inverse
        None if w = x.
    exposure
        A conservative estimate of a response's relative error from rounding the entries of A.
    growth
        The approximate growth rate of the fastest unstable mode, per second or per sample.
    """

    A: Array
    T: Array | None
    inverse: Array | None
    exposure: float
    growth: float

    def into(self, x: Array) -> Array:
        """w = T⁻¹·x, for each column x."""
        return x if self.inverse is None else self.inverse @ x

    def back(self, w: Array) -> Array:
        """x = T·w, for each column w."""
        return w if self.T is None else self.T @ w

    def reading(self, C: Array) -> Array:
        """C·T, the output matrix for w."""
        return C if self.T is None else C @ self.T


def stepping_basis(A: Array, horizon: float, *, discrete: bool = False) -> Basis:
    """A basis for runs up to a horizon, which is in samples for a discrete system.

    Only the strongly connected components that need it are put in Schur form, so that the other
    states keep their exact zeros.
    """
    transformed, exposure, diagonal = [], 0.0, A.diagonal()
    rates = np.log(np.maximum(np.abs(diagonal), 1)) if discrete else diagonal.copy()
    for group in loops(A):
        loss, steps, rates[group] = _measure_cancellation(
            A[group[:, None], group], horizon, discrete
        )
        exposure = max(exposure, EPS * loss * steps)
        if loss > _MAX_CANCELLATION:
            transformed.append(group)
    S, T, inverse = schur(A, transformed) if transformed else (A, None, None)
    return Basis(S, T, inverse, exposure, float(rates.max(initial=0)))


@np.errstate(all="ignore")
def _measure_cancellation(A: Array, horizon: float, discrete: bool) -> tuple[float, float, float]:
    """The cancellation factor, the duration of the transient, and the growth rate of a run.

    The first is the largest ratio of the terms of trace(Φ²) to its eigenvalues, over the run's
    transition matrices Φ. It does not depend on the units of the states. The duration is counted in
    the system's shortest time constants, or in samples.
    """
    n, scale = len(A), balancing(A)
    Phi, length, rate = A * scale / scale[:, None], horizon, 1.0
    if not discrete:
        # The bilinear map of a short step has A's eigenvectors, and keeps each mode's stability.
        rate = np.abs(Phi).sum(axis=1).max()
        half, identity, length = Phi / (2 * rate), np.eye(n), horizon * rate
        if not length > 1:
            return 1.0, 1.0, 0.0
        Phi = np.linalg.solve(identity - half, identity + half)
    loss, steps, growing = 1.0, 1.0, 0.0
    while steps < min(length, 1 / EPS):
        # The cancellation varies slowly, so it is measured only at every second squaring.
        half, steps = Phi @ Phi, 4 * steps
        size, Phi = np.abs(half), half @ half
        if size.max() < _DECAYED:
            return float(loss), steps, 0.0
        if not size.max() < _DIVERGED:
            break
        # This estimates the size of the eigenvalues. A complex pair can cancel in one of the two
        # traces, but not in both.
        growth = max(n, abs(Phi.trace()), half.trace() ** 2)
        loss = max(loss, np.vdot(size, size.T) / growth)
        growing = math.log(growth / n) * rate / steps
    return float(loss), steps, growing
