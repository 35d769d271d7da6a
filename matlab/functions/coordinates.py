"""Controllability and observability matrices, and changes of the state's coordinates."""

from typing import Any

import control
import numpy as np
import slycot
from scipy import linalg

from stateloop import matrices
from stateloop.compensated import sum_of_products
from stateloop.designers.models.bases import in_basis, solve_accurately
from stateloop.designers.models.comparison import check_response
from stateloop.designers.models.systems import as_triple, control_system
from stateloop.designers.structure.canonical import reachable_form
from stateloop.designers.structure.decomposition import check_part
from stateloop.designers.structure.staircase import Split, split
from stateloop.errors import DesignError, StateloopError
from stateloop.matlab.functions.algebra import unitless_rank
from stateloop.matlab.functions.arguments import (
    call_forms,
    choice,
    is_empty,
    signal_names,
    state_space,
)
from stateloop.matlab.functions.results import KEEP_STATES, data, origin_of
from stateloop.matrices import EPS, Array
from stateloop.schur import balancing

# An entry of the orthogonal T below this is rounding error, and is not used to fix its row's sign.
_NEGLIGIBLE = EPS**0.5


@call_forms
def ctrb(A: Any, B: Any = None) -> Array:
    """[B, AB, …, Aⁿ⁻¹B], of two matrices or of a system."""
    if B is None:
        model = state_space(A, "ctrb")
        A, B = model.A, model.B
    A = matrices.square(A, "A")
    return np.asarray(control.ctrb(A, matrices.input_matrix(B, len(A))))


@call_forms
def obsv(A: Any, C: Any = None) -> Array:
    """[C; CA; …; CAⁿ⁻¹], of two matrices or of a system."""
    if C is None:
        model = state_space(A, "obsv")
        A, C = model.A, model.C
    A = matrices.square(A, "A")
    return np.asarray(control.obsv(A, matrices.output_matrix(C, len(A))))


@call_forms
def ctrbf(A: Any, B: Any, C: Any, tol: Any = None) -> tuple[Array, Array, Array, Array, Array]:
    """Ā = TATᵀ = [Aᵤ 0; A₂₁ A_c], B̄ = TB = [0; B_c], C̄ = CTᵀ, the orthogonal T, and k.

    The uncontrollable states come first. k is a row with the number of states that each step of
    the staircase reaches, so its sum is the rank that `stateloop.controllability` finds. With
    tol, a singular value up to tol counts as zero instead.
    """
    return _staircase_form(*as_triple(A, B, C), tol, "controllable")


@call_forms
def obsvf(A: Any, B: Any, C: Any, tol: Any = None) -> tuple[Array, Array, Array, Array, Array]:
    """Ā = TATᵀ = [Aᵤ A₁₂; 0 Aₒ], B̄ = TB, C̄ = CTᵀ = [0 Cₒ], T and k: the dual of `ctrbf`."""
    A, B, C = as_triple(A, B, C)
    A_bar, C_bar, B_bar, T, k = _staircase_form(A.T, C.T, B.T, tol, "observable")
    return A_bar.T, B_bar.T, C_bar.T, T, k


def _staircase_form(
    A: Array, B: Array, C: Array, tol: Any, kind: str
) -> tuple[Array, Array, Array, Array, Array]:
    if not A.size:
        raise StateloopError("A is empty: there are no states to sort.")
    if is_empty(tol):
        parts = split(A, B)
        steps, sizes = _controllable_staircase(parts)
        # QR keeps the span of each set of leading columns, and with it the staircase.
        columns = parts.scale[:, None] * (parts.reached @ steps)
        # With the largest rows first, Householder's method is accurate in the small ones too.
        order = np.argsort(-np.abs(columns).max(axis=1, initial=0), kind="stable")
        basis = linalg.qr(columns[order])[0][np.argsort(order)] if parts.rank else np.eye(len(A))
    else:
        basis, sizes = staircase(A, B, matrices.positive(tol, "tol"))
    n, T = len(A), basis.T[::-1]
    level = np.repeat([*range(len(sizes)), n + 1], [*sizes, n - sum(sizes)])[::-1]
    # The basis within a step is free. This choice gives the T of MathWorks' examples.
    T = np.vstack([np.linalg.qr(T[level == step])[1] for step in np.unique(level)[::-1]])
    T = T * np.array([[np.sign(row[np.abs(row) > _NEGLIGIBLE][-1])] for row in T])
    # Tᵀ is the inverse of T only up to rounding, which states in unlike units magnify.
    A_bar, B_bar, C_bar, _ = in_basis((A, B, C, np.zeros(0)), T.T)
    A_bar = np.where(level[:, None] <= level + 1, A_bar, 0.0)
    B_bar = np.where(level[:, None] == 0, B_bar, 0.0)
    if is_empty(tol):
        check_part((A, B, C), (A_bar, B_bar, C_bar), slice(n - sum(sizes), n), kind)
    return A_bar, B_bar, C_bar, T, np.array([sizes + [0] * (n - len(sizes))])


@call_forms
def ss2ss(sys: Any, T: Any) -> control.StateSpace:
    """The system in the coordinates x̄ = Tx: TAT⁻¹, TB, CT⁻¹ and D."""
    model = state_space(sys, "ss2ss")
    T = matrices.matrix(T, "T", *model.A.shape, why="the size of A")
    if unitless_rank(T) < len(T):
        raise StateloopError("T is singular, so x̄ = Tx is no change of coordinates.")
    if not model.nstates:
        return model
    A, C = solve_accurately(T.T, model.A.T, T.T).T, solve_accurately(T.T, model.C.T).T
    return _in_new_coordinates(model, A, sum_of_products((T, model.B)), C)


@call_forms
def canon(sys: Any, type: str = "modal", condt: Any = 1e8) -> tuple[control.StateSpace, Array]:
    """The system in a canonical form, and the T of x̄ = Tx.

    "modal" has a block for each real pole, and [σ ω; −ω σ] for each pair σ ± jω. Poles that only
    a T of condition above condt could separate share a block. "companion" has the characteristic
    polynomial in the last column of A, and e₁ as the first column of B.
    """
    model = state_space(sys, "canon")
    modal = choice(type, "canon's type", ("modal", "companion")) == "modal"
    if not model.nstates:
        return model, np.zeros((0, 0))
    if modal:
        A, basis = _modal(model.A, matrices.positive(condt, "condt"))
        B, C = solve_accurately(basis, model.B), sum_of_products((model.C, basis))
        return _in_new_coordinates(model, A, B, C), solve_accurately(basis, np.eye(len(A)))
    try:
        form = reachable_form(model.A, model.B[:, :1], model.C)
    except DesignError as fault:
        raise DesignError(f"The companion form is built on the first input. {fault}") from None
    A, T = np.eye(model.nstates, k=-1), linalg.solve_triangular(form.W_tilde, form.T)
    A[:, -1] = -form.coefficients[::-1]
    B = np.hstack([np.eye(len(A), 1), T @ model.B[:, 1:]])
    return _in_new_coordinates(model, A, B, model.C @ form.W), T


def _in_new_coordinates(
    model: control.StateSpace, A: Array, B: Array, C: Array
) -> control.StateSpace:
    what = "Rounding changes the model in its new coordinates"
    check_response(data(model), (A, B, C, model.D), origin_of(model), what, KEEP_STATES)
    return control_system(A, B, C, model.D, model.dt, **signal_names(model))


def staircase(A: Array, B: Array, tolerance: float) -> tuple[Array, list[int]]:
    """An orthogonal basis in the order in which the inputs reach it, and the size of each step."""
    basis, reached = np.eye(len(A)), B
    sizes: list[int] = []
    while (done := sum(sizes)) < len(A):
        U, sigma, _ = np.linalg.svd(basis[:, done:].T @ reached)
        if not (rank := int(np.sum(sigma > tolerance))):
            break
        basis[:, done:] = basis[:, done:] @ U
        reached = A @ basis[:, done : done + rank]
        sizes.append(rank)
    return basis, sizes


def _controllable_staircase(parts: Split) -> tuple[Array, list[int]]:
    """The staircase of the controllable part: its basis, and the size of each step."""
    n, R = parts.rank, parts.reached
    if not n:
        return np.zeros((0, 0)), []
    A, B = R.T @ parts.A @ R, R.T @ parts.B
    A, B = A / (np.abs(A).max() or 1), B / np.where(B.any(axis=0), np.abs(B).max(axis=0), 1)
    # The rank is already known, so lower the tolerance until the staircase finds all of it.
    for tolerance in (100 * n * EPS, EPS, EPS**2):
        _, _, rank, steps, sizes, Z, _ = slycot.ab01nd(
            n, B.shape[1], A.copy(), B.copy(), jobz="I", tol=tolerance
        )
        if rank == n:
            return Z, sizes[:steps].tolist()
    raise DesignError("The states differ too much in size for an orthogonal staircase. Scale them.")


def _modal(A: Array, condition: float) -> tuple[Array, Array]:
    """The block-diagonal matrix, and the basis in which A is that matrix."""
    if condition < 1:
        raise StateloopError(f"condt is {condition:g}, but a condition number is at least 1.")
    scale = balancing(A)
    blocks, basis, sizes = control.bdschur(A * scale / scale[:, None], condmax=condition)
    units = np.ones(len(A))
    for k in (np.cumsum(sizes) - sizes)[sizes == 2]:
        # A Schur block [σ b; c σ] with bc < 0 becomes [σ ω; −ω σ] by scaling its second state.
        if (b := blocks[k, k + 1]) * (c := blocks[k + 1, k]) < 0:
            units[k + 1] = np.sqrt(-b * c) / b
    return blocks * units / units[:, None], scale[:, None] * basis * units
