"""Following the solutions of r(z) = (1 − λ)·r(z₀) from λ = 0 to 1, by damped Newton steps.

A plain line search may leap to a far root, which says nothing about the loop near its operating
point. Here a step is taken only while the linear model predicts it well (Deuflhard's test), so the
search stays on one branch, and fails where that branch turns back.
"""

import numpy as np

from stateloop.blocks.smooth import AT_REST
from stateloop.diagrams.linearization.balance import Balance
from stateloop.matrices import EPS, Array

_STEPS = 60
_HALVINGS = 24
# The share of a step by which the linear model may be wrong.
_CONTRACTION = 0.5
# After equilibration, an entry this small beside the largest is rounding error of the linear solve.
_ROUNDING = 100 * EPS
_EQUILIBRATIONS = 12


def find_root(balance: Balance, names: list[str], guess: Array) -> Array | None:
    """The values with the unknowns of these parts moved to where they rest, if that is found."""
    values, unknowns = guess, balance.unknowns(names)
    if (error := _residual(balance, names, values)) is None:
        return None
    if not error.any():
        return values
    rows = None
    for _ in range(_STEPS):
        terms = balance.terms(names, values)
        floor = 0 if rows is None else _ROUNDING * (rows * terms).max() / rows
        if np.all(np.abs(error) <= AT_REST * terms + floor):
            return values
        try:
            J = balance.jacobian(names, values)
        except Exception:
            return None
        rows, columns = _equilibration(J)
        inverse = np.linalg.pinv(rows[:, None] * J * columns, _ROUNDING) * rows
        step = -inverse @ error
        step[np.abs(step) <= _ROUNDING * np.abs(step).max()] = 0
        # A residual outside the Jacobian's range is a drift, so there is no equilibrium.
        left = np.linalg.norm(rows * (error + J @ (columns * step)))
        if left > _CONTRACTION * np.linalg.norm(rows * error):
            return None
        for share in 0.5 ** np.arange(_HALVINGS):
            trial, move = values.copy(), share * columns * step
            trial[unknowns] += move
            # An entry that the step cancels to rounding error is set to zero.
            trial[unknowns[np.abs(trial[unknowns]) <= _ROUNDING * np.abs(move)]] = 0
            after = _residual(balance, names, trial)
            if after is not None and np.linalg.norm(
                inverse @ (after - (1 - share) * error)
            ) <= _CONTRACTION * share * np.linalg.norm(step):
                values, error = trial, after
                break
        else:
            return None
    return None


def _residual(balance: Balance, names: list[str], values: Array) -> Array | None:
    try:
        return balance.residual(names, values)
    except Exception:
        # The point lies outside the domain of a user's function.
        return None


def _equilibration(J: Array) -> tuple[Array, Array]:
    """Factors that bring the largest entry of each row and column to 1 (Ruiz), whatever the units."""
    rows, columns = np.ones(len(J)), np.ones(len(J))
    for _ in range(_EQUILIBRATIONS):
        scaled = rows[:, None] * np.abs(J) * columns
        for factors, largest in ((rows, scaled.max(axis=1)), (columns, scaled.max(axis=0))):
            factors /= np.sqrt(np.where(largest > 0, largest, 1))
    return rows, columns
