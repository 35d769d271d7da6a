"""Finding where a nonlinear plant rests."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stateloop.designers.problem import default_states
from stateloop.errors import StateloopError
from stateloop.expressions.graph import Graph
from stateloop.expressions.jacobian import jacobian
from stateloop.matrices import EPS, Array
from stateloop.wording import suggestion

# A residual this small, beside the terms that make it, is an equilibrium.
_AT_REST = 1e-12
_NEWTON_STEPS = 50
_HALVINGS = 20
# The relative step that measures the size of a held entry's term.
_NUDGE = 1e-6


def held_entries(
    hold: tuple[Any, ...], states: tuple[str, ...], input_names: tuple[str, ...]
) -> tuple[Array, tuple[int, ...]]:
    """Which entries of [x; u] keep their guess, and the inputs that are held singly."""
    n, m = len(states), len(input_names)
    held, single = np.zeros(n + m, dtype=bool), set()
    inputs = {
        name: index
        for names in (default_states(m, "u"), input_names)
        for index, name in enumerate(names)
    }
    # One of several inputs may itself be called u. It is meant where another is named beside it.
    singly = "u" in inputs and any(name in hold for name in inputs if name != "u")
    for item in hold:
        if item in states:
            held[states.index(item)] = True
        elif item == "u" and not singly:
            held[n:] = True
        elif isinstance(item, str) and item in inputs:
            held[n + inputs[item]] = True
            single.add(inputs[item])
        elif isinstance(item, int | np.integer) and 0 <= item < n:
            held[item] = True
        else:
            raise StateloopError(
                f"hold names {item!r}, which is no state and no input. "
                + suggestion(item, [*states, "u", *input_names])
            )
    return held, tuple(sorted(single))


def trim(residual: Graph, guess: Array, free: Array) -> Array | None:
    """A zero of `residual` near the guess, in which only the free entries have moved.

    There are usually more unknowns than equations, which SciPy's `root` does not take, so this is
    Newton's method with the step of least relative size.
    """
    point = guess.astype(float)
    for _ in range(_NEWTON_STEPS):
        error = residual(point)
        if not error.any():
            return point
        J, faults = jacobian(residual, point, np.flatnonzero(free).tolist())
        if faults:
            return None
        size = np.abs(J) @ np.maximum(np.abs(point), EPS * np.abs(guess))
        size += sum(_term(residual, point, error, index) for index in np.flatnonzero(~free))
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
        # An entry that the step cancels to rounding error is set to zero.
        moved = np.where(
            np.abs(point + step) <= _AT_REST * np.maximum(np.abs(step), EPS**0.5 * units),
            0,
            point + step,
        )
        if np.array_equal(moved, point):
            return point
        point = moved
    return None


def _term(residual: Callable[[Array], Array], point: Array, centre: Array, index: Any) -> Array:
    """The size of the term that a held entry adds, to which rounding is relative.

    The entry needs no slope: a gear jumps on one side, so the side that changes less counts.
    """
    step = _NUDGE * point * (np.arange(len(point)) == index)
    try:
        with np.errstate(all="ignore"):
            changes = [np.abs(residual(point + side) - centre) for side in (step, -step)]
    except Exception:
        return np.zeros(len(centre))
    return np.asarray(np.nan_to_num(np.min(changes, axis=0)) / _NUDGE)


def _norm(residual: Callable[[Array], Array], point: Array, weight: Array) -> float:
    try:
        with np.errstate(all="ignore"):
            return float(np.linalg.norm(weight * residual(point)))
    except Exception:
        return np.inf
