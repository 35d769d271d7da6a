"""A user's function of time as piecewise polynomials, which can be stepped through exactly."""

import math
from collections.abc import Callable

import numpy as np

from stateloop.blocks.waveforms import Polynomials
from stateloop.diagrams.simulation.grid import merge_times, resolution
from stateloop.errors import SimulationError
from stateloop.matrices import Array

_DEGREE = 7
# The error allowed to the fit, relative to the largest value in each channel.
_TOLERANCE = 1e-11
# Beside the output grid, the function is probed at this many times, to find short pulses.
_PROBES = 8193
_FIRST_PIECES = 16
_MOST_PIECES = 200_000

_NODES = (1 - np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))) / 2
_CHECKS = np.array([0, 0.47, 1])
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_NODES, increasing=True))
_FACTORIALS = np.array([math.factorial(k) for k in range(_DEGREE + 1)])


def fit_polynomials(
    function: Callable[[Array], Array], t: Array, corners: Array, name: str
) -> Polynomials:
    """Halve each piece until it agrees with the function. A jump is closed in on to rounding.

    `function` takes 1-D times and gives one row for each. No piece spans one of its known
    `corners`, so that no pulse between two of them is too short to be found.
    """
    probes = merge_times(t, np.linspace(t[0], t[-1], _PROBES)[1:-1])
    probed = function(probes)
    size = np.abs(probed).max(axis=0)
    shortest, span = 8 * resolution(t), t[-1] - t[0]
    edges = merge_times(np.linspace(t[0], t[-1], _FIRST_PIECES + 1), corners)
    start, end = edges[:-1], edges[1:]
    knots, derivatives = [t[-1:]], [np.eye(_DEGREE + 1, 1)[None] * probed[-1]]
    while len(start):
        if len(start) + sum(map(len, knots)) > _MOST_PIECES:
            raise SimulationError(
                f"The function given for {name} is too rough to follow near t = {start[0]:g}. "
                "For random signals use sl.Noise, and for measured ones sl.Samples or an array."
            )
        length = end - start
        where = start[:, None] + length[:, None] * np.concatenate([_NODES, _CHECKS])
        where[:, -1] = np.nextafter(end, start)
        values = function(where.ravel()).reshape(*where.shape, -1)
        size = np.maximum(size, np.abs(values).max(axis=(0, 1)))
        # Subtracting the first value keeps a constant piece exactly constant.
        coefficients = _TO_COEFFICIENTS @ (values[:, : len(_NODES)] - values[:, :1])
        coefficients[:, 0] += values[:, 0]

        miss = np.abs(
            np.vander(_CHECKS, _DEGREE + 1, increasing=True) @ coefficients
            - values[:, len(_NODES) :]
        ).max(axis=1)
        # A very short piece may have a larger error, since its integral is too small to matter.
        allowed = _TOLERANCE * size * np.maximum(1, 1e-4 * span / length)[:, None]
        good = (miss <= allowed).all(axis=1)
        piece = np.searchsorted(start, probes, "right") - 1
        inside = np.flatnonzero((piece >= 0) & (probes < end[piece]))
        piece = piece[inside]
        powers = np.vander(
            (probes[inside] - start[piece]) / length[piece], _DEGREE + 1, increasing=True
        )
        miss = np.abs(np.einsum("pk,pkw->pw", powers, coefficients[piece]) - probed[inside])
        good[piece[(miss > allowed[piece]).any(axis=1)]] = False

        jump = ~good & (length <= shortest)
        level = values[:, len(_NODES)].copy()
        level[piece] = probed[inside]
        coefficients[jump] = 0
        coefficients[jump, 0] = level[jump]
        done = good | jump
        knots.append(start[done])
        scale = _FACTORIALS / length[done, None] ** np.arange(_DEGREE + 1)
        derivatives.append(coefficients[done] * scale[:, :, None])
        middle = (start[~done] + end[~done]) / 2
        start = np.column_stack([start[~done], middle]).ravel()
        end = np.column_stack([middle, end[~done]]).ravel()
    times = np.concatenate(knots)
    order = np.argsort(times)
    pieces = np.concatenate(
        [np.eye(_DEGREE + 1, 1)[None] * probed[0], np.concatenate(derivatives)[order]]
    )
    used = max(1, *(np.flatnonzero(pieces.any(axis=(0, 2))) + 1), 1)
    return Polynomials(times[order], pieces[:, :used].transpose(1, 2, 0))
