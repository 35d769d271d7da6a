"""Eigenvalues, rank, and the matrix equations of control."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import linalg
from scipy.optimize import linear_sum_assignment

from stateloop import matrices
from stateloop.designers.matrix_equations import sylvester
from stateloop.designers.models.systems import is_system
from stateloop.designers.verification import spectrum
from stateloop.errors import StateloopError, warn
from stateloop.matlab.functions.arguments import (
    call_forms,
    choice,
    is_empty,
    real_if_possible,
    result_count,
)
from stateloop.matlab.functions.roots import pole
from stateloop.matrices import EPS, Array
from stateloop.schur import balancing, eigenvalues

# Eigenvalues whose relative error is surely below this are left as LAPACK gives them.
_DOUBLE_TOLERANCE = 1e-8
_EIG_OPTIONS = ("balance", "nobalance", "chol", "qz", "vector", "matrix")


@call_forms
def eig(A: Any, B: Any = None, *options: str, nargout: int = 1) -> Any:
    """The λ of Av = λv, or of Av = λBv; of a system, its poles.

    MATLAB's ``[V, D, W] = eig(A)`` is ``V, D, W = eig(A, nargout=3)``, where W holds the left
    eigenvectors. The options "vector" and "matrix" set the shape of the eigenvalues. Those of a
    Hermitian matrix rise; others stand in LAPACK's order.
    """
    result_count(nargout, "eig", 3)
    if isinstance(B, str):
        B, options = None, (B, *options)
    chosen = {choice(option, "eig's option", _EIG_OPTIONS) for option in options}
    if is_system(A):
        if B is not None or chosen or nargout > 1:
            raise StateloopError("eig of a system gives its poles alone. Give it the matrix A.")
        return pole(A)
    A = _matrix(A, "A")
    B = None if B is None else _matrix(B, "B")
    if A.shape[0] != A.shape[1]:
        raise StateloopError(f"A is {matrices.shape_text(A)}, but must be square.")
    if B is not None and B.shape != A.shape:
        raise StateloopError(f"B is {matrices.shape_text(B)}, but A is {matrices.shape_text(A)}.")
    values, *vectors = map(real_if_possible, _eigensystem(A, B, chosen, left=nargout == 3))
    if B is None and nargout == 1 and "nobalance" not in chosen:
        values = _refine_eigenvalues(A, values)
    if "matrix" in chosen or (nargout > 1 and "vector" not in chosen):
        values = np.diag(values)
    return values if nargout == 1 else (vectors[0], values, vectors[-1])[:nargout]


def _eigensystem(A: Array, B: Array | None, options: set[str], left: bool) -> tuple[Array, ...]:
    """The eigenvalues, the right eigenvectors, and last the left ones if they are asked for."""
    if not A.size or (B is None and _is_hermitian(A)):
        return tuple(np.linalg.eigh(A))
    if B is None and "nobalance" in options:
        # LAPACK scales a matrix before it finds the eigenvalues, but does not scale a pencil.
        B = np.eye(len(A))
    elif B is not None and "qz" not in options and _is_hermitian(A) and _is_hermitian(B):
        with suppress(np.linalg.LinAlgError):
            return tuple(linalg.eigh(A, B))
    if left:
        values, W, V = linalg.eig(A, B, left=True)
        return values, V, W
    return tuple(np.linalg.eig(A) if B is None else linalg.eig(A, B))


def _refine_eigenvalues(A: Array, values: Array) -> Array:
    """LAPACK's eigenvalues in their order, computed in twice the precision if rounding may move one."""
    if np.iscomplexobj(A) or not A.size:
        return values
    scale = balancing(A)
    balanced = A * scale / scale[:, None]
    with np.errstate(all="ignore"):
        if (
            EPS * spectrum(balanced)[1] * np.abs(balanced).max()
            <= _DOUBLE_TOLERANCE * np.abs(values).min()
        ):
            return values
        refined = eigenvalues(A)
        if _is_hermitian(A):
            refined = np.sort(refined.real)
        else:
            refined = refined[linear_sum_assignment(np.abs(values[:, None] - refined))[1]]
        # Keep LAPACK's exact zeros: refining would only replace them with a tiny rounding error.
        exact = (values == 0) & (np.abs(refined) <= EPS**2 * np.abs(balanced).max())
    return real_if_possible(np.where(exact, 0, refined))


@call_forms
def rank(A: Any, tol: Any = None) -> int:
    """The number of singular values above tol, by default max(size(A))·eps(‖A‖).

    This is MATLAB's number. It warns where other units for the rows or columns give a higher one,
    as they do for the controllability matrix of a stiff plant.
    """
    A = _matrix(A, "A")
    if not A.size:
        return 0
    if not is_empty(tol):
        return int(np.linalg.matrix_rank(A, matrices.scalar(tol, "tol")))
    found = _rank(A)
    if found < min(A.shape) and (scaled := unitless_rank(A)) > found:
        warn(
            [
                f"rank gives {found}, as in MATLAB, but {scaled} once the rows and columns are scaled "
                "to like size. To judge a plant, use stateloop.controllability or observability."
            ]
        )
    return found


def unitless_rank(A: Array) -> int:
    """The rank with the columns, or the rows, scaled to a largest entry of 1."""
    sizes = (np.abs(A).max(axis=axis, keepdims=True) for axis in (0, 1))
    return max(_rank(A / np.where(size > 0, size, 1)) for size in sizes)


@call_forms
def lyap(A: Any, Q: Any, C: Any = None, E: Any = None) -> Array:
    """The X of AX + XAᵀ + Q = 0.

    ``lyap(A, B, C)`` solves AX + XB + C = 0, and ``lyap(A, Q, [], E)`` AXEᵀ + EXAᵀ + Q = 0.
    """
    return _solve_lyapunov("lyap", A, Q, C, E)


@call_forms
def dlyap(A: Any, Q: Any, C: Any = None, E: Any = None) -> Array:
    """The X of AXAᵀ − X + Q = 0.

    ``dlyap(A, B, C)`` solves AXB − X + C = 0, and ``dlyap(A, Q, [], E)`` AXAᵀ − EXEᵀ + Q = 0.
    """
    return _solve_lyapunov("dlyap", A, Q, C, E)


def descriptor(E: Any, order: int) -> Array | None:
    """The invertible E of Eẋ = Ax + Bu, or None where it is left out or the identity."""
    if is_empty(E):
        return None
    checked = matrices.matrix(E, "E", order, order, why="the size of A")
    rows = np.abs(checked).max(axis=1, keepdims=True)
    if unitless_rank(checked / np.where(rows > 0, rows, 1)) < order:
        raise StateloopError("E is singular. Eliminate the algebraic equations from the model.")
    return None if np.array_equal(checked, np.eye(order)) else checked


def _solve_lyapunov(name: str, A: Any, Q: Any, C: Any, E: Any) -> Array:
    A = matrices.square(A, "A")
    if is_empty(C):
        B, C = A.T, matrices.matrix(Q, "Q", *A.shape, why="the size of A") if A.size else A
    elif is_empty(E):
        B = matrices.square(Q, "B")
        C = matrices.matrix(C, "C", len(A), len(B), why="the rows of A and the columns of B")
    else:
        raise StateloopError(f"{name} takes C or E, not both: (A, B, C) or (A, Q, [], E).")
    X = sylvester.solve(sylvester.Sylvester(A, B, C, name == "dlyap", descriptor(E, len(A))), name)
    return X / 2 + X.T / 2 if np.array_equal(A, B.T) and np.array_equal(C, C.T) else X


def _rank(A: Array) -> int:
    values = linalg.svdvals(A)
    return int(np.sum(values > max(A.shape) * np.spacing(values[0])))


def _is_hermitian(A: Array) -> bool:
    return bool(np.array_equal(A, A.conj().T))


def _matrix(value: Any, name: str) -> Array:
    array = real_if_possible(matrices.finite_array(value, name, real=False))
    if array.ndim > 2:
        raise StateloopError(f"{name} must be a matrix, but has {array.ndim} dimensions.")
    return np.atleast_2d(array) if array.size else np.zeros((0, 0))
