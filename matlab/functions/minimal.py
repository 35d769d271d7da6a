"""Minimal realisations: removing hidden modes and cancelling poles against zeros."""

from typing import Any

import numpy as np
from scipy import linalg

from stateloop import matrices
from stateloop.designers.models.bases import in_basis
from stateloop.designers.models.characteristic import Matrices, equilibrate
from stateloop.designers.models.comparison import SAME_MODEL, check_response, response_error
from stateloop.designers.models.polynomials import Polynomial, merge_repeated_roots, with_conjugates
from stateloop.designers.models.systems import control_system, time_base_of
from stateloop.designers.models.transfer import Ratio, is_rational, map_entries, ratios_of
from stateloop.designers.structure.decomposition import decompose
from stateloop.errors import StateloopError
from stateloop.matlab.functions.arguments import (
    call_forms,
    is_empty,
    result_count,
    signal_names,
    state_space,
)
from stateloop.matlab.functions.coordinates import staircase
from stateloop.matlab.functions.results import data, origin_of, transfer_function
from stateloop.matrices import EPS, Array

# MATLAB's default.
_TOLERANCE = EPS**0.5
# A cancellation may change the response by this many times tol, as it does near a resonance.
_AMPLIFICATION = 100
# In an equilibrated model, an entry below this fraction of its terms is rounding error, and is
# zero.
_NOISE = 1000 * EPS


@call_forms
def minreal(sys: Any, tol: Any = None, verbose: Any = False, *, nargout: int = 1) -> Any:
    """The model without its uncontrollable and unobservable states, or its cancelling roots.

    A zero cancels a pole within tol of the pole's distance from s = 0 or z = 1. A state goes if its
    coupling is below tol and the response stays the same. By default tol is 1.5e-8. Nothing is
    printed. ``msys, U = minreal(sys, nargout=2)`` adds, for a state-space model, an orthogonal U
    for which (UAUᵀ, UB, CUᵀ) is a Kalman decomposition with the states that stay in front.
    """
    tolerance = _TOLERANCE if is_empty(tol) else matrices.scalar(tol, "tol")
    if tolerance < 0:
        raise StateloopError(f"tol is {tolerance:g}, but cannot be negative.")
    with_basis, allowed = result_count(nargout, "minreal", 2) == 2, _AMPLIFICATION * tolerance
    if is_rational(sys):
        if with_basis:
            raise StateloopError("minreal gives U only for a state-space model.")
        ratios, origin = ratios_of(sys), origin_of(sys)
        fewer = map_entries(lambda ratio: _cancel_roots(ratio, tolerance, origin), ratios)
        check_response(ratios, fewer, origin, "minreal changes the model", "Lower tol.", allowed)
        return transfer_function(fewer, time_base_of(sys), **signal_names(sys))
    model = state_space(sys, "minreal")
    reduced, kept, U = _without_hidden_states(data(model), tolerance, origin_of(model), allowed)
    states = None if kept is None else [model.state_labels[k] for k in kept]
    result = control_system(*reduced, model.dt, states=states, **signal_names(model))
    return (result, U) if with_basis else result


def _cancel_roots(ratio: Ratio, tolerance: float, origin: int) -> Ratio:
    poles, zeros = list(merge_repeated_roots(ratio.den.roots(), origin)), []
    for zero in merge_repeated_roots(ratio.num.roots(), origin):
        gaps = np.abs(np.array(poles) - zero)
        if (
            poles
            and gaps.min() <= tolerance * abs(poles[gaps.argmin()] - origin) + 4 * EPS * origin
        ):
            poles.pop(gaps.argmin())
        else:
            zeros.append(zero)
    if len(poles) == ratio.den.degree:
        return ratio.monic()
    tops, bottoms = (with_conjugates(np.array(roots, dtype=complex)) for roots in (zeros, poles))
    return Ratio(Polynomial.with_roots(tops, ratio.gain()), Polynomial.with_roots(bottoms))


def _without_hidden_states(
    model: Matrices, tolerance: float, origin: int, allowed: float
) -> tuple[Matrices, Array | None, Array]:
    """The reduced model, the indices of its states if they are original ones, and U.

    A slow mode beside a fast one looks weakly coupled however much it matters. So tighter
    tolerances are tried too, and the smallest model with the same response is taken.
    """
    n = len(model[0])
    best: tuple[Matrices, Array | None, Array] = model, np.arange(n), np.eye(n)
    if not n:
        return best
    (A, B, C, _), units = equilibrate((model[0] - origin * np.eye(n), *model[1:]))
    rate = np.abs(A).max() or 1
    B, C = (M / np.where(M.any(axis=0), np.abs(M).max(axis=0), 1) for M in (B, C.T))
    parts = decompose(A / rate, B, C.T)
    minimal, unobservable = np.hsplit(np.linalg.inv(parts.T), np.cumsum(parts.sizes[:2]))[:2]
    choices = [(minimal, unobservable)]
    for level in np.geomspace(max(tolerance, _NOISE), _NOISE, 4):
        Z, sizes = staircase(A / rate, B, level)
        reached = Z[:, : sum(sizes)]
        Z, sizes = staircase(reached.T @ A.T @ reached / rate, reached.T @ C, level)
        choices.append((reached @ Z[:, : sum(sizes)], reached @ Z[:, sum(sizes) :]))
    for minimal, unobservable in sorted(choices, key=lambda choice: len(choice[0].T)):
        if (order := len(minimal.T)) == n:
            break
        reduced, kept = _restrict(model, minimal, unobservable, units)
        if response_error(model, reduced, origin) <= max(allowed, SAME_MODEL):
            Q = linalg.qr(units[:, None] * np.hstack([unobservable, minimal, np.eye(n)]))[0]
            hidden = len(unobservable.T)
            U = np.hstack([Q[:, hidden : hidden + order], Q[:, :hidden], Q[:, hidden + order :]]).T
            return reduced, kept, U
    return best


def _restrict(
    model: Matrices, minimal: Array, unobservable: Array, units: Array
) -> tuple[Matrices, Array | None]:
    """The controllable, observable part, keeping as many of the original states as possible."""
    hidden, order = len(unobservable.T), len(minimal.T)
    unobservable, pivots = _echelon(unobservable)
    minimal, kept = _echelon(minimal - unobservable @ minimal[pivots])
    others = np.delete(np.eye(len(units)), [*kept, *pivots], axis=1)
    basis = np.hstack([minimal / units[kept], unobservable, others]) * units[:, None]
    A, B, C, D = in_basis(model, basis)
    # Entries that cancel to rounding error are set to zero, so that an integrator stays exact.
    left, right = np.abs(np.linalg.inv(basis)), np.abs(basis)
    terms = left @ np.abs(model[0]) @ right, left @ np.abs(model[1]), np.abs(model[2]) @ right
    A, B, C = (M * (np.abs(M) > _NOISE * size) for M, size in zip((A, B, C), terms, strict=True))
    unmixed = np.count_nonzero(basis[:, : order + hidden]) == order + hidden
    return (A[:order, :order], B[:order], C[:, :order], D), kept if unmixed else None


def _echelon(columns: Array) -> tuple[Array, Array]:
    """The basis of the same space that holds the identity in some rows, and those rows."""
    if not columns.size:
        return columns, np.zeros(0, dtype=int)
    rows = np.sort(linalg.qr(columns.T, pivoting=True)[2][: len(columns.T)])
    basis = np.linalg.solve(columns[rows].T, columns.T).T
    basis[rows] = np.eye(len(rows))
    return np.where(np.abs(basis) > _NOISE, basis, 0), rows
