"""The times at which a response is reported."""

import numpy as np

from stateloop.blocks.waveforms import SAME_INSTANT
from stateloop.matrices import Array

# Rounding moves a grid point off a sample instant or a break by this share of a step at most.
_MOST_DRIFT = 1e-3


def resolution(t: Array) -> float:
    """Times of this run that are closer than this are one instant."""
    return SAME_INSTANT * float(max(abs(t[0]), abs(t[-1])))


def start_error(t: Array) -> float:
    """How far the rounding of a start other than zero moves the grid's points and the samples.

    −5 + 489·0.01 is rounded like 5, not like 0.11. `np.arange` also takes its step from its first
    two points, and so repeats their rounding at every step.
    """
    start = abs(float(t[0]))
    if not start or len(t) < 2:
        return 0.0
    steps, step = len(t) - 1, float(t[1] - t[0])
    repeated = abs(t[0] + steps * step - t[-1]) <= resolution(t)
    drift = steps * float(np.spacing(start + step)) / 2 if repeated else 0.0
    return SAME_INSTANT * start + min(drift, _MOST_DRIFT * step)


def even_step(t: Array) -> float | None:
    """The step of a grid that is even but for rounding."""
    if len(t) < 2:
        return None
    step = float(t[-1] - t[0]) / (len(t) - 1)
    error = np.arange(len(t), dtype=float)
    error *= step
    error += t[0]
    error -= t
    return step if max(error.max(), -error.min()) <= resolution(t) else None


def merge_times(t: Array, extra: Array, slack: float = 0.0) -> Array:
    """The grid, with those of the rising extra times that are not within `slack` of it already."""
    if len(extra) == len(t) - 2 and np.array_equal(extra, t[1:-1]):
        return t
    after = np.searchsorted(t, extra).clip(1, len(t) - 1)
    distance = np.minimum(np.abs(t[after] - extra), np.abs(extra - t[after - 1]))
    new = distance > SAME_INSTANT * np.abs(extra) + slack
    return np.insert(t, after[new], extra[new]) if new.any() else t


def ticks(t: Array, period: float) -> Array:
    """The sample instants of a run, which count from its start."""
    return np.asarray(t[0] + period * np.arange(latest_tick(t, period, slice(-1, None))[0] + 1))


def sample_slack(t: Array, period: float) -> float:
    """How long before a sample a grid point may lie, and still be meant for its instant.

    A grid that was summed up step by step drifts by more than one rounding.
    """
    return max(resolution(t), start_error(t), 1e-9 * period)


def latest_tick(t: Array, period: float, points: slice = slice(None)) -> Array:
    """For each of the grid's points, the number of the last sample taken."""
    slack = sample_slack(t, period) / period
    return np.asarray(np.floor((t[points] - t[0]) / period + slack), dtype=int)
