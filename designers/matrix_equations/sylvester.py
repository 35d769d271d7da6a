"""Sylvester and Lyapunov equations, with iterative refinement and an error estimate.

AX + XB + C = 0 in continuous time, and AXB − X + C = 0 in discrete time. Lyapunov's have B = Aᵀ.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import slycot

from stateloop.compensated import double_double, sum_of_products
from stateloop.designers import decimals
from stateloop.errors import StateloopError, warn
from stateloop.matrices import EPS, Array, read_only
from stateloop.schur import balancing, eigenvalues
from stateloop.wording import number

# Refinement stops at a relative correction below CONVERGED. A relative error above WARNING_ERROR
# gets a warning.
CONVERGED = 1e-10
WARNING_ERROR = 1e-6
# The last correction estimates the error only if the solver recovers a known solution to this
# relative error.
MAX_TEST_ERROR = 1e-2
# In a model too large for decimal arithmetic, errors are measured as if each state's scale were at
# least this fraction of the largest, in balanced units.
NEGLIGIBLE = 1e-6
_REFINEMENTS = 8
# An entry below this fraction of the scale of its row and column may be a true zero, so its error
# is measured against that fraction.
_SMALL_ENTRY = 1e-8
# The largest order that is solved in decimal arithmetic: the work is O(n⁴), and takes seconds here.
_MAX_DECIMAL_ORDER = 20
# Warn if perturbing the last digit of A changes the solution by more than this fraction.
_SENSITIVE = 1e-2
# The relative error to expect of a computed eigenvalue.
_EIGENVALUE_ERROR = 16 * EPS


@dataclass(frozen=True, eq=False)
class Sylvester:
    """The equation. With E it is AXEᵀ + EXB + C = 0, or AXB − EXEᵀ + C = 0."""

    A: Array
    B: Array
    C: Array
    discrete: bool
    E: Array | None = None

    def terms(self, X: Array) -> list[tuple[Array, ...]]:
        """The products whose sum is the left side without C."""
        left, right = ((), ()) if self.E is None else ((self.E,), (self.E.T,))
        if self.discrete:
            return [(self.A, X, self.B), (*left, -X, *right)]
        return [(self.A, X, *right), (*left, X, self.B)]

    def standard(self) -> "Sylvester":
        """The equation without E, up to rounding."""
        if self.E is None:
            return self
        inverse = np.linalg.inv(self.E)
        C = inverse @ self.C @ inverse.T
        return Sylvester(inverse @ self.A, self.B @ inverse.T, C, self.discrete)


def solve(equation: Sylvester, name: str) -> Array:
    """X, accurate in every entry or with a warning. `name` is the calling function, for messages."""
    if not equation.C.size:
        return np.zeros(equation.C.shape)
    with np.errstate(all="ignore"):
        X, error = _solve_with_refinement(equation, 0)
        if error <= CONVERGED:
            return X
        explicit = equation.standard()
        gap, size, cause = _nearest_pair(explicit)
        singular = StateloopError(f"{name} has no unique solution: {cause}, up to rounding.")
        if gap <= _EIGENVALUE_ERROR * size:
            raise singular
        if max(X.shape) <= _MAX_DECIMAL_ORDER:
            X, error = _solve_in_decimals(equation)
            limit, fault_text = _SENSITIVE, "changes with the last digit of A"
        else:
            X, error = min(
                (X, error), _solve_with_refinement(equation, NEGLIGIBLE), key=lambda found: found[1]
            )
            limit, fault_text = WARNING_ERROR, "is uncertain"
        A, B = (np.abs(_balance(M)).max() for M in (explicit.A, explicit.B))
        if error > _SENSITIVE and gap <= _EIGENVALUE_ERROR * len(X) * (
            A * B if explicit.discrete else A + B
        ):
            raise singular
    if not np.isfinite(X).all():
        raise StateloopError(
            f"{name} finds no solution that double precision can hold: the equation is too "
            "ill-conditioned, or its solution too large."
        )
    if error > limit:
        warn(
            [
                f"The solution of {name} {fault_text} by {error:.0e} of its size: it is ill-conditioned."
            ]
        )
    return X


def solve_once(A: Array, B: Array, C: Array, discrete: bool, rows: Array, columns: Array) -> Array:
    """SLICOT's Hessenberg–Schur solution, with X scaled by `rows` and `columns`. NaN if it fails."""
    units = rows[:, None] * columns
    A, B, C = A * rows / rows[:, None], B * columns[:, None] / columns, C / units
    try:
        if np.isfinite(A.sum() + B.sum() + C.sum()):
            if discrete:
                return np.asarray(slycot.sb04qd(*C.shape, -A, B, C) * units)
            return np.asarray(slycot.sb04md(*C.shape, A, B, -C) * units)
    except (ValueError, ArithmeticError):
        pass
    return np.full(C.shape, np.nan)


@lru_cache(8)
def random_matrix(rows: int, columns: int) -> Array:
    """A pseudo-random matrix with a fixed seed, which has a component in every direction."""
    return read_only(np.random.default_rng(0).uniform(-1, 1, (rows, columns)))


def relative_change(change: Array, size: Array) -> float:
    """The largest |change / size| over the entries, with 0/0 taken as 0."""
    ratio = np.abs(change[change != 0] / size[change != 0]).max(initial=0)
    return float(ratio) if np.isfinite(ratio) else np.inf


def reachability(A: Array) -> Array:
    """Entry (i, j) is True if i = j or state j drives state i, directly or through others."""
    reach = (A != 0) + np.eye(len(A), dtype=np.float32)
    for _ in range(len(A).bit_length()):
        reach = np.sign(reach @ reach)
    return np.asarray(reach > 0)


def _solve_with_refinement(equation: Sylvester, floor: float) -> tuple[Array, float]:
    """X by iterative refinement with residuals in twice the precision, and its relative error.

    A small residual does not imply a small error. The correction computed from it does estimate the
    error, if the solver is accurate on this equation, which is tested on a known solution.
    """
    explicit = equation.standard()
    balanced = balancing(explicit.A), balancing(explicit.B.T)

    def inverse(C: Array, units: tuple[Array, Array]) -> Array:
        return solve_once(
            explicit.A, explicit.B, replace(equation, C=C).standard().C, explicit.discrete, *units
        )

    # Entries of X that C cannot reach through the nonzeros of A and B are exactly zero. Keep
    # rounding errors out of them.
    driven = (
        reachability(explicit.A) @ (explicit.C != 0).astype(float) @ reachability(explicit.B) > 0
    )
    X = np.where(driven, inverse(equation.C, balanced), 0)
    low, error = np.zeros(X.shape), np.inf
    for _ in range(_REFINEMENTS):
        if not np.isfinite(X).all():
            return X, np.inf
        units = _equilibrate(X, *balanced, floor)
        small = sum(np.linalg.multi_dot(t) if len(t) > 1 else t[0] for t in equation.terms(low))
        residual = sum_of_products((equation.C,), *equation.terms(X), (np.asarray(small),))
        step = np.where(driven, inverse(residual, units), 0)
        size = np.maximum(np.abs(X), (1 if floor else _SMALL_ENTRY) * np.outer(*units))
        before, error = error, relative_change(step, size)
        if error >= before:
            break
        X, low = double_double((X,), (low,), (step,))
        if error <= CONVERGED:
            break
    known = random_matrix(*X.shape) * np.outer(*units)
    miss = relative_change(
        inverse(-sum_of_products(*equation.terms(known)), units) - known, np.outer(*units)
    )
    return X, error if miss <= MAX_TEST_ERROR else max(error, miss)


def _equilibrate(X: Array, rows: Array, columns: Array, floor: float) -> tuple[Array, Array]:
    """Powers of two that bring the largest entry of each row and column of X near to 1 (Ruiz)."""
    size = np.abs(X) / np.outer(rows, columns)
    r, c = np.ones(len(rows)), np.ones(len(columns))
    # Each sweep halves the logarithm of the remaining imbalance.
    for _ in range(10):
        scaled = size / np.outer(r, c)
        r, c = (
            u * np.sqrt(np.where(top > 0, top, 1))
            for u, top in ((r, scaled.max(1)), (c, scaled.max(0)))
        )
    r, c = (2.0 ** np.round(np.log2(np.maximum(u, floor * u.max()))) for u in (r, c))
    return rows * r, columns * c


def _balance(A: Array) -> Array:
    scale = balancing(A)
    return np.asarray(A * scale / scale[:, None])


def _nearest_pair(equation: Sylvester) -> tuple[float, float, str]:
    """For the eigenvalues of A and B nearest to making it singular: gap, scale and message text."""
    left, right = eigenvalues(equation.A)[:, None], eigenvalues(equation.B)
    gaps = np.abs(left * right - 1 if equation.discrete else left + right)
    i, j = np.unravel_index(gaps.argmin(), gaps.shape)
    fault = "have the product 1" if equation.discrete else "sum to 0"
    cause = f"the eigenvalues {number(complex(left[i, 0]))} and {number(complex(right[j]))} {fault}"
    return float(gaps[i, j]), 1.0 if equation.discrete else float(abs(right[j])), cause


def _solve_in_decimals(equation: Sylvester) -> tuple[Array, float]:
    """X, and its relative change when A and B change in their last digit."""

    def solution(perturbation: float) -> Array:
        found = decimals.run_until_converged(lambda: _by_polynomial(equation, perturbation))
        return np.full(equation.C.shape, np.nan) if found is None else found[0].astype(float)

    X = solution(0)
    if not np.isfinite(X).all():
        return X, np.inf
    units = _equilibrate(X, balancing(equation.A), balancing(equation.B.T), 0)
    return X, relative_change(solution(EPS) - X, np.outer(*units))


def _by_polynomial(equation: Sylvester, perturbation: float) -> Sequence[Array]:
    """Jameson's solution, from B's adjugate and characteristic polynomial (Faddeev–LeVerrier)."""
    A, B = (
        decimals.exact(M) * (1 + decimals.exact(perturbation * random_matrix(*M.shape)))
        for M in (equation.A, equation.B.T)
    )
    B, C = B.T, decimals.exact(equation.C)
    if equation.E is not None:
        inverse = decimals.solve(decimals.exact(equation.E), decimals.exact(np.eye(len(A))))
        A, B, C = inverse @ A, B @ inverse.T, inverse @ C @ inverse.T
    I, J = (decimals.exact(np.eye(len(M))) for M in (A, B))
    decimals.charge_products(4 * max(C.shape) ** 4)
    terms, adjugate = [(I, 0 * C)], J
    for k in range(1, len(B) + 1):
        product = B @ adjugate
        coefficient = -product.trace() / k
        terms.append((coefficient * I, C @ adjugate))
        adjugate = product + coefficient * J
    # Horner's rule: in −A from the highest power of s, or in A from the highest power of 1/z.
    step, left, right = A if equation.discrete else -A, 0 * I, 0 * C
    for scalar, _ in terms[::-1] if equation.discrete else terms:
        left = step @ left + scalar
    for _, matrix in terms[:0:-1] if equation.discrete else terms[1:]:
        right = step @ right + matrix
    return [decimals.solve(left, right)]
