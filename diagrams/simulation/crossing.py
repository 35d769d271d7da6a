"""The first instant at which one of several smooth quantities rises above zero."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from stateloop.matrices import EPS, Array

# Between two of its samples, a guard is interpolated by the polynomial through this many samples.
WINDOW = 9
_FINE = 16
# The interpolant's error, relative to the guard's range. A peak this near zero is computed exactly.
_UNCERTAIN = 1e-6

NODES = np.linspace(-1, 1, WINDOW)
TO_COEFFICIENTS = np.linalg.inv(np.vander(NODES, increasing=True))
# For each interval between samples, the matrix that interpolates onto a fine grid over it, with
# one more point past each end.
_REFINE = [
    np.vander(
        left + (NODES[1] - NODES[0]) * np.arange(-1, _FINE + 2) / _FINE, WINDOW, increasing=True
    )
    @ TO_COEFFICIENTS
    for left in NODES[:-1]
]


def first_crossing(
    times: Array, excess: Array, exact: Callable[[float], Array]
) -> tuple[float, int] | None:
    """The time and the row of the first crossing, also of one that begins and ends between samples.

    `excess` has a row for each quantity, on at least WINDOW even times. `exact` gives a column.
    """
    bend = np.abs(np.diff(excess, 2))
    bend = np.maximum(np.hstack([bend[:, :1], bend]), np.hstack([bend, bend[:, -1:]]))
    suspect = np.maximum(excess[:, :-1], excess[:, 1:]) + bend > 0
    for k in np.flatnonzero(suspect.any(axis=0)).tolist():
        first = min(max(k - WINDOW // 2, 0), len(times) - WINDOW)
        found = []
        for row in np.flatnonzero(suspect[:, k]).tolist():
            samples = excess[row, first : first + WINDOW]
            fine = _REFINE[k - first] @ samples
            fine[1], fine[-2] = excess[row, k : k + 2]
            time = _within(
                times[k], times[k + 1], fine, _UNCERTAIN * np.ptp(samples), _row_of(exact, row)
            )
            if time is not None:
                found.append((time, row))
        if found:
            return min(found)
    return None


def _row_of(exact: Callable[[float], Array], row: int) -> Callable[[float], float]:
    return lambda time: float(exact(time)[row])


def _within(
    start: float, end: float, fine: Array, error: float, exact: Callable[[float], float]
) -> float | None:
    before, value, after = fine[:-2], fine[1:-1], fine[2:]
    peak = (value >= before) & (value >= after) & (2 * value - np.minimum(before, after) > -error)
    times = np.linspace(start, end, _FINE + 1)
    for j in np.flatnonzero((value > 0) | peak).tolist():
        time, above = times[j], value[j] > 0 and exact(times[j]) > 0
        if j == 0 and above and after[0] > 0:
            return start
        if not above and peak[j]:
            low, high = times[max(j - 1, 0)], times[min(j + 1, _FINE)]
            best = minimize_scalar(
                lambda share, low=low, high=high: -exact(low + share * (high - low)),
                bounds=(0, 1),
                method="bounded",
            )
            time, above = low + best.x * (high - low), best.fun < 0
        if above and time > start:
            left = next((t for t in times[times < time][::-1] if exact(t) <= 0), None)
            if left is None:
                return start
            return float(brentq(exact, left, time, xtol=EPS * (end - start), disp=False))
    return None
