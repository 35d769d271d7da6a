"""Finding where a nonlinear plant rests."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stateloop.errors import DesignError
from stateloop.expressions.differences import jacobian
from stateloop.matrices import EPS, Array

# A residual this small, beside the terms that make it, is an equilibrium.
_AT_REST = 1e-12
_NEWTON_STEPS = 50
_HALVINGS = 20
# The relative step by which the size of a held entry's term is felt.
_NUDGE = 1e-6


def trim(residual: Callable[[Array], Array], guess: Array, free: Array) -> Array | None:
    """A zero of `residual` near the guess, in which only the free entries have moved.

    There are usually more unknowns than equations, which SciPy's `root` does not take, so this is
    Newton's method with the step of least relative size.
    """
    point = guess.astype(float)
    for _ in range(_NEWTON_STEPS):
        error = residual(point)
        if not error.any():
            return point
        try:
            J = jacobian(residual, point, np.flatnonzero(free).tolist())
        except DesignError:
            return None
        size = np.abs(J) @ np.maximum(np.abs(point), EPS * np.abs(guess))
        size += sum(_term(residual, point, error, index) for index in np.flatnonzero(free == 0))
        if np.all(np.abs(error) <= _AT_REST * size):
            return point
        units = np.where(guess != 0, np.abs(guess), 1) * free
        weight = 1 / np.where((rows := np.abs(J) @ units) > 0, rows, 1)
        step = -units * np.linalg.lstsq(weight[:, None] * J * units, weight * error, rcond=None)[0]
        for _ in range(_HALVINGS):
            if _norm(residual, point + step, weight) < np.linalg.norm(weight * error):
                break
            step /= 2
        else:
            return None
        # What is left of an entry that cancels is zero.
        point = np.where(
            np.abs(point + step) <= _AT_REST * np.maximum(np.abs(step), EPS**0.5 * units),
            0,
            point + step,
        )
    return None


def _term(residual: Callable[[Array], Array], point: Array, centre: Array, index: Any) -> Array:
    """The size of the term that a held entry adds, to which rounding is relative.

    The entry needs no slope: a gear jumps on one side, so the side that changes less counts.
    """
    step = _NUDGE * point * (np.arange(len(point)) == index)
    try:
        with np.errstate(all="ignore"):
            changes = [np.abs(residual(point + side) - centre) for side in (step, -step)]
    except (ValueError, ArithmeticError):
        return np.zeros(len(centre))
    return np.asarray(np.min(changes, axis=0) / _NUDGE)


def _norm(residual: Callable[[Array], Array], point: Array, weight: Array) -> float:
    try:
        with np.errstate(all="ignore"):
            return float(np.linalg.norm(weight * residual(point)))
    except (ValueError, ArithmeticError):
        return np.inf
