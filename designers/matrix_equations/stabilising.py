"""The stabilising solution of an algebraic Riccati equation, and an estimate of its error."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal, getcontext
from typing import NamedTuple

import numpy as np
import slycot
from scipy import linalg

from stateloop.compensated import double_double, sum_of_products
from stateloop.designers import decimals
from stateloop.designers.matrix_equations.sylvester import (
    CONVERGED,
    MAX_TEST_ERROR,
    random_matrix,
    reachability,
    relative_change,
    solve_once,
)
from stateloop.errors import filter_warnings
from stateloop.matrices import EPS, Array
from stateloop.timebase import decays, growth

# The largest order that is solved in decimal arithmetic, which takes seconds at this size.
MAX_DECIMAL_ORDER = 30
_NEWTON_STEPS = 10
# Each step of the sign iteration doubles the damping ratio of the least damped pole. A ratio below
# 2⁻⁸⁰ counts as zero.
_SIGN_STEPS = 80
# An entry of K below this fraction of the bound that P puts on it may be a true zero, so its error
# is measured against that fraction of the bound.
_SMALL_GAIN = 1e-3
# A pole this near the stability boundary, relative to the size of A − BK, may be a pole on the
# boundary that rounding has moved.
_NEAR_BOUNDARY = 1e-5


@dataclass(frozen=True, eq=False)
class Riccati:
    """The least cost ∫ [x; u]ᵀ·W·[x; u] dt, or its sum, where W = [Q N; Nᵀ R].

    `remainder` is the rounding error of W, where W was computed as a product.
    """

    A: Array
    B: Array
    W: Array
    remainder: Array
    discrete: bool

    @property
    def weights(self) -> tuple[Array, Array, Array]:
        """Q, R and N."""
        n = len(self.A)
        return self.W[:n, :n], self.W[n:, n:], self.W[:n, n:]

    def residual(self, P: Array, K: Array) -> tuple[Array, Array]:
        """The residuals of the equation and of K's formula, computed in twice the precision."""
        n, F = len(P), np.hstack([self.A, self.B])
        if self.discrete:
            terms = [(F.T, P, F), (self._padded(-P),)]
        else:
            parts = [self._padded(part) for part in double_double((P, F))]
            terms = [(M,) for part in parts for M in (part, part.T)]
        high, low = double_double((self.W,), (self.remainder,), *terms)
        sums = sum_of_products((high[:, :n],), (high[:, n:], -K), (low[:, :n] - low[:, n:] @ K,))
        return sums[:n] - K.T @ sums[n:], sums[n:]

    def _padded(self, M: Array) -> Array:
        padded = np.zeros(self.W.shape)
        padded[: len(M), : M.shape[1]] = M
        return padded


class Solution(NamedTuple):
    """P and K, the rounding error of each, and the largest relative error of an entry.

    `well_stabilised` means that the stability margin is so large that the tests of stabilizability
    and of modes on the boundary can be skipped.
    """

    P: Array
    K: Array
    P_remainder: Array
    K_remainder: Array
    error: float
    well_stabilised: bool = False


def solve_in_doubles(equation: Riccati, floor: float = 0) -> Solution | None:
    """SLICOT's or SciPy's solution, refined by Newton's method. None if neither stabilises.

    For the error estimate, each state's scale √Pᵢᵢ is raised to at least `floor` times the largest.
    """
    best, costly = None, _states_with_cost(equation)
    for P in _initial_solutions(equation):
        with suppress(np.linalg.LinAlgError):
            found = _newton_kleinman(equation, P, costly, floor)
            if found and (best is None or found.error < best.error):
                best = found
        if best and best.error <= CONVERGED:
            break
    return best


def _initial_solutions(equation: Riccati) -> Iterator[Array]:
    # The solvers are called directly: python-control's wrappers swap the warning filters of the
    # whole process.
    n, m = equation.B.shape
    kind = "D" if equation.discrete else "C"
    by_scipy = linalg.solve_discrete_are if equation.discrete else linalg.solve_continuous_are
    for library in ("slycot", "scipy"):
        A, B, Q, R, N = (M.copy() for M in (equation.A, equation.B, *equation.weights))
        try:
            with filter_warnings():
                if library == "slycot":
                    P = slycot.sg02ad(kind, *"BNUNNSR", n, m, 0, A, np.eye(n), B, Q, R, N)[1]
                else:
                    P = by_scipy(A, B, Q, R, s=N)
        except (ValueError, ArithmeticError):
            continue
        yield (P + P.T) / 2


def _states_with_cost(equation: Riccati) -> Array:
    """The states that drive a weighted state or a non-decaying mode. Elsewhere P and K are 0."""
    A = equation.A
    costly = equation.W[: len(A)].any(axis=1)
    if not costly.all():
        reach = reachability(A)
        costly = reach[costly].any(axis=0)
        for state in np.flatnonzero(~costly):
            loop = reach[state] & reach[:, state]
            if loop.argmax() != state:
                continue
            if not decays(np.linalg.eigvals(A[np.ix_(loop, loop)]), equation.discrete).all():
                costly |= reach[loop].any(axis=0)
    return np.asarray(costly)


def _newton_kleinman(equation: Riccati, P: Array, costly: Array, floor: float) -> Solution | None:
    """Newton's method in Kleinman's form, whose last correction estimates the error.

    The estimate holds if the closed loop's Lyapunov equation can be solved accurately, which is
    tested on a known solution. A pole that rounding could move across the boundary fails that test.
    """
    A, B, discrete, (_, R, N) = equation.A, equation.B, equation.discrete, equation.weights
    kept = np.outer(costly, costly)
    P = P * kept
    R_effective = R + B.T @ P @ B if discrete else R
    K = np.linalg.solve(R_effective, B.T @ (P @ A if discrete else P) + N.T)
    # If Q = NR⁻¹Nᵀ, P is zero apart from Q's rounding error, which then sets the scale of P.
    least = (
        EPS
        * np.abs(np.diag(N @ np.linalg.solve(R, N.T)))
        / (1 if discrete else np.abs(A - B @ K).max())
    )
    found = None
    for steps in range(_NEWTON_STEPS):
        size = np.sqrt(np.abs(np.diag(P)) + least)
        if not np.isfinite(size).all():
            return None
        size = np.maximum(size, floor * size.max())
        size = np.where(size > 0, size, size[size > 0].min() if size.any() else 1)
        closed, (residual, defect) = A - B @ K, equation.residual(P, K)
        step = solve_once(closed.T, closed, residual, discrete, size, size)
        step = (step + step.T) / 2 * kept
        if discrete:
            R_effective = R + B.T @ (P + step) @ B
        solved = np.linalg.solve(
            R_effective, np.hstack([defect + B.T @ (step @ closed if discrete else step), B.T])
        )
        change, R_inverse_BT = solved[:, : len(A)], solved[:, len(A) :]
        bound = np.outer(np.sqrt(np.abs((R_inverse_BT @ P * R_inverse_BT).sum(axis=1))), size)
        error = max(
            relative_change(step, np.outer(size, size)),
            relative_change(change, np.abs(K) + _SMALL_GAIN * bound),
        )
        if error == np.inf or (found and found.error <= min(error, MAX_TEST_ERROR)):
            break
        following, gain = P + step, K + change
        found = Solution(
            following, gain, step - (following - P), change - (gain - K), error, not steps
        )
        P, K = following, gain
        if error <= CONVERGED:
            break
    if found is None:
        return None
    closed = A - B @ K
    balanced = closed * size[:, None] / size
    margin = -growth(np.linalg.eigvals(balanced), discrete).max()
    if margin <= 0:
        return None
    known = random_matrix(*P.shape) * np.outer(size, size)
    # Multiply by A and by BK separately, so that the test includes the rounding error of A − BK.
    right = known @ A - known @ B @ K
    image = A.T @ right - K.T @ (B.T @ right) - known if discrete else right + closed.T @ known
    miss = relative_change(
        solve_once(closed.T, closed, -image, discrete, size, size) - known, np.outer(size, size)
    )
    # Include |B|·|K|: a huge gain may act through an entry of B that is only rounding error.
    speed = max(np.abs(balanced).max(), np.abs(B).max() * np.abs(K).max())
    well_stabilised = found.well_stabilised and margin > _NEAR_BOUNDARY * speed
    return found._replace(
        error=found.error if miss <= MAX_TEST_ERROR else max(found.error, miss),
        well_stabilised=bool(well_stabilised),
    )


def solve_in_decimals(equation: Riccati, E: Array | None = None) -> Solution | None:
    """The solution in decimal arithmetic, with as many digits as it takes. E is for Eẋ = Ax + Bu."""
    found = decimals.run_until_converged(lambda: _by_sign_function(equation, E))
    if found is None or not all(np.isfinite(M.astype(float)).all() for M in found):
        return None
    (P, P_remainder), (K, K_remainder) = map(decimals.to_doubles, found)
    return Solution(P, K, P_remainder, K_remainder, EPS)


def _by_sign_function(equation: Riccati, E: Array | None) -> Sequence[Array] | None:
    """P and K from the stable subspace [I; P] of the Hamiltonian matrix (Roberts)."""
    n, solve = len(equation.A), decimals.solve
    A, B, I = map(decimals.exact, (equation.A, equation.B, np.eye(n)))
    if E is not None:
        inverse = solve(decimals.exact(E), I)
        A, B = inverse @ A, inverse @ B
    W = decimals.exact(equation.W) + decimals.exact(equation.remainder)
    W = (W + W.T) / 2
    R, N = W[n:, n:], W[:n, n:]
    cross = solve(R, N.T)
    F, G, Q = A - B @ cross, B @ solve(R, B.T), W[:n, :n] - N @ cross
    if equation.discrete:
        # The Cayley transform of the symplectic pencil maps the unit disc to the left half-plane.
        left, right = np.block([[F, 0 * I], [-Q, I]]), np.block([[I, G], [0 * I, F.T]])
        sign = _matrix_sign(solve(left + right, left - right))
    else:
        sign = _matrix_sign(np.block([[F, -G], [-Q, -F.T]]))
    if sign is None:
        return None
    first, second = np.hsplit(sign + decimals.exact(np.eye(2 * n)), 2)
    P = solve(second.T @ second, -second.T @ first)
    P = (P + P.T) / 2
    K = solve(R + B.T @ P @ B, B.T @ P @ A + N.T) if equation.discrete else solve(R, B.T @ P + N.T)
    return [P if E is None else inverse.T @ P @ inverse, K]


def _matrix_sign(H: Array) -> Array | None:
    """Newton's iteration, scaled by the determinant. None for an eigenvalue on the imaginary axis."""
    I, digits, converged = decimals.exact(np.eye(len(H))), getcontext().prec, False
    for _ in range(_SIGN_STEPS):
        inverse, determinant = decimals.eliminate(H, I)
        scale = 1 if converged else determinant ** (Decimal(1) / len(H))
        before, H = H, (H / scale + inverse * scale) / 2
        if converged:
            return np.asarray(H)
        # Convergence is quadratic, so one step after this leaves little more than rounding.
        converged = np.abs(H - before).max() <= Decimal(10) ** (-digits // 4) * np.abs(H).max()
    return None
