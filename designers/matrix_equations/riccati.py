"""The Riccati equation of LQR and the Kalman filter: checking the weights and the solution."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg
from scipy.optimize import linear_sum_assignment

from stateloop import matrices
from stateloop.compensated import double_double
from stateloop.designers.design import Design
from stateloop.designers.matrix_equations import stabilising
from stateloop.designers.matrix_equations.stabilising import MAX_DECIMAL_ORDER, Riccati, Solution
from stateloop.designers.matrix_equations.sylvester import CONVERGED, NEGLIGIBLE, WARNING_ERROR
from stateloop.designers.problem import Problem
from stateloop.designers.structure.controllability import stabilizable_split
from stateloop.designers.structure.staircase import pair_balancing, split
from stateloop.designers.verification import POLE_TOLERANCE, verify_gain
from stateloop.errors import DesignError
from stateloop.matrices import EPS, Array
from stateloop.schur import eigenvalues
from stateloop.timebase import decays, growth, plane
from stateloop.wording import number

# Weights that were computed, such as CᵀC, are symmetric and semidefinite only up to rounding.
_WEIGHT_TOLERANCE = 1e-10
# A difference below this fraction of its terms is rounding error, and counts as zero.
_CANCELLATION_TOLERANCE = 32 * EPS
# A closed-loop pole this near the stability boundary, relative to the fastest pole, is warned of.
_MARGINAL = 1e3 * EPS
# Rounding splits an eigenvalue of multiplicity five by about this fraction of the matrix's norm.
_SCATTER = 1e-3


class BoundaryMode(DesignError):
    """A mode on the stability boundary is unobservable through the cost."""


def weight(value: Any, name: str, *, definite: bool = False) -> Array:
    """Check a weight or covariance: a number, a diagonal, or a symmetric matrix."""
    array = matrices.finite_array(value, name, error=DesignError)
    full = np.diag(array) if array.ndim == 1 else matrices.square(array, name, error=DesignError)
    if not full.size:
        raise DesignError(f"{name} is empty.")
    if array.ndim < 2 and (array > 0 if definite else array >= 0).all():
        return matrices.read_only(full) if array.ndim else array
    if np.abs(full - full.T).max() > _WEIGHT_TOLERANCE * np.abs(full).max():
        raise DesignError(
            f"{name} must be symmetric. If it is meant as it is, give ({name} + {name}ᵀ)/2."
        )
    if least_eigenvalue(full) <= (EPS * len(full) if definite else -_WEIGHT_TOLERANCE):
        kind = "definite" if definite else "semidefinite"
        smallest = number(np.linalg.eigvalsh(full)[0])
        raise DesignError(f"{name} must be positive {kind}, but has the eigenvalue {smallest}.")
    return matrices.read_only((full + full.T) / 2) if array.ndim else array


def least_eigenvalue(symmetric: Array) -> float:
    """The smallest eigenvalue after scaling to a unit diagonal, so that units do not matter."""
    size = np.sqrt(np.abs(np.diag(symmetric)))
    size = (
        np.where(size > EPS**0.5 * size.max(), size, size.max() or 1)
        if np.diag(symmetric).min() <= 0
        else size
    )
    return float(np.linalg.eigvalsh(symmetric / size / size[:, None])[0])


def expand_weight(value: Array, size: int, name: str, why: str) -> Array:
    """Check a weight's size against its problem. A number becomes a multiple of the identity."""
    if value.ndim == 0:
        return value * np.eye(size)
    return matrices.matrix(value, name, size, size, why=why, error=DesignError)


def check_cross_term(Q: Array, R: Array, N: Array, names: str) -> None:
    """Check that [Q N; Nᵀ R] is positive semidefinite."""
    if N.any() and least_eigenvalue(joint_weight(Q, R, N)) < -_WEIGHT_TOLERANCE:
        raise DesignError(
            f"N is too large for {names}: together they must be positive semidefinite."
        )


def joint_weight(Q: Array, R: Array, N: Array) -> Array:
    """[Q N; Nᵀ R]."""
    return np.concatenate([np.hstack([Q, N]), np.hstack([N.T, R])])


def weighted_signals(reading: Array, inputs: int) -> Array:
    """The matrix that maps [x; u] to the signals [reading·x; u] that the cost weights."""
    rows, columns = reading.shape
    weighted = np.eye(rows + inputs, columns + inputs, columns - rows)
    weighted[:rows, :columns] = reading
    return weighted


@np.errstate(all="ignore")
def optimal_design(
    problem: Problem, W: Array, method: str, weight_name: str, weighted: Array | None = None
) -> tuple[Design, Array]:
    """The stabilising gain for the cost zᵀWz, and the rounding error of its P.

    z is [x; u], or `weighted` times that.
    """
    if not problem.B.size:
        raise DesignError(f"{problem.name} has no {'sensor' if problem.estimation else 'input'}.")
    # Stabilizability is tested first only for a large problem. A small one is simply solved, since
    # a stabilising gain proves it.
    if large := max(problem.B.shape) > MAX_DECIMAL_ORDER:
        stabilizable_split(problem)
    remainder = np.zeros(W.shape)
    if weighted is not None:
        W, remainder = double_double((weighted.T, W, weighted))
    n, discrete = len(problem.A), bool(problem.dt)
    scale, input_scale = (
        pair_balancing(problem.A, problem.B),
        2.0 ** np.round(-np.log2(np.diag(W)[n:]) / 2),
    )
    units = np.outer(*[np.concatenate([scale, input_scale])] * 2)
    A, B = problem.A * scale / scale[:, None], problem.B * input_scale / scale[:, None]
    equation = Riccati(A, B, W * units, remainder * units, discrete)
    if not np.isfinite(equation.W).all():
        raise DesignError(f"The cost of {problem.name} overflows. Scale {weight_name} down.")

    found, warnings = stabilising.solve_in_doubles(equation), []
    converged = found is not None and found.error <= CONVERGED
    if not (found and found.well_stabilised and converged):
        if not large:
            stabilizable_split(problem)
        _check_boundary(equation, problem, method, weight_name)
    if not converged:
        if n <= MAX_DECIMAL_ORDER:
            found = stabilising.solve_in_decimals(equation) or found
        elif found is None or found.error > WARNING_ERROR:
            found = stabilising.solve_in_doubles(equation, NEGLIGIBLE)
        if found is None:
            raise DesignError(
                f"No {method} gain for {problem.name} was found: its Riccati equation is too "
                "ill-conditioned for double precision. Bring the weights closer together, or "
                "reduce the model."
            )
        warnings = _accuracy_warnings(equation, found, problem.name)
    assert found is not None
    gain, P = input_scale[:, None] * found.K / scale, found.P / units[:n, :n]
    design = verify_gain(problem, gain, None, method, {"P": P})
    if not decays(design.poles, problem.dt, _MARGINAL * np.abs(design.poles).max()).all():
        warnings.append(
            f"{problem.name} leaves a pole within rounding of the boundary of stability. Give its "
            f"states a larger share of {weight_name}."
        )
    design = replace(design, error=found.error, warnings=(*design.warnings, *warnings))
    return design, found.P_remainder / units[:n, :n]


def _check_boundary(equation: Riccati, problem: Problem, method: str, weight_name: str) -> None:
    """Refuse a cost through which a mode on the stability boundary is unobservable (PBH test)."""
    Q, R, N = equation.weights
    cross = np.linalg.solve(R, N.T)
    A, Q = _subtract_product(equation.A, equation.B, cross), _subtract_product(Q, N, cross)
    parts = split(A.T, Q)
    U = parts.unreached
    unweighted, size = U.T @ parts.A @ U, (np.abs(U.T) @ np.abs(parts.A) @ np.abs(U)).max(initial=0)
    modes = np.linalg.eigvals(unweighted)
    distances = np.abs(growth(modes, problem.dt))
    # Rounding splits a repeated eigenvalue, so test for a loss of rank at the nearest point of the
    # boundary, not at the computed eigenvalue.
    for k in np.argsort(distances)[:MAX_DECIMAL_ORDER]:
        point = np.exp(1j * np.angle(modes[k])) if problem.dt else 1j * modes[k].imag
        if distances[k] > _SCATTER * size:
            break
        for candidate in (float(bool(problem.dt)), point):
            least = linalg.svdvals(unweighted - candidate * np.eye(len(unweighted)))[-1]
            if least <= _CANCELLATION_TOLERANCE * len(A) * size:
                crossed = ", once the cross term is taken out" if N.any() else ""
                raise BoundaryMode(
                    f"No {method} gain for {problem.name} is stabilising: {weight_name} leaves out a "
                    f"mode on the boundary of stability, at {plane(problem.dt)} = "
                    f"{number(candidate)}{crossed}. Give its states a share of {weight_name}."
                )


def _subtract_product(M: Array, left: Array, right: Array) -> Array:
    """M − left·right, with zeros where the two cancel."""
    difference = M - left @ right
    return np.where(
        np.abs(difference) > _CANCELLATION_TOLERANCE * np.abs(left) @ np.abs(right), difference, 0
    )


def _accuracy_warnings(equation: Riccati, found: Solution, name: str) -> list[str]:
    """The warnings for a solution that did not converge in double precision."""
    closed = [(equation.A,), (-equation.B, found.K)]
    poles = eigenvalues(*double_double(*closed))
    if not decays(poles, equation.discrete).all():
        raise DesignError(
            f"The optimal {name} is too ill-conditioned for double precision: once rounded, it does "
            "not put every pole inside the stable region. Bring the weights closer together, or "
            "reduce the model."
        )
    if found.error > WARNING_ERROR:
        return [
            f"{name} is uncertain by {found.error:.0e} of its size: its Riccati equation is "
            "ill-conditioned. Bring the weights closer together, or scale the states."
        ]
    exact = eigenvalues(*double_double(*closed, (-equation.B, found.K_remainder)))
    misses = np.abs(poles[:, None] - exact) / np.abs(exact - equation.discrete)
    miss = misses[linear_sum_assignment(np.nan_to_num(misses, posinf=1 / EPS))].max()
    if miss > POLE_TOLERANCE:
        return [
            f"{name} is optimal to its last digit, but that digit moves its poles by {miss:.0%}. "
            "The loop is too sensitive to build."
        ]
    return []
