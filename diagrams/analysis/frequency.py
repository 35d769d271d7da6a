"""Frequency responses with a bound on their rounding, and frequencies that resolve them."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg

from stateloop.diagrams.analysis.delay_model import DelayModel
from stateloop.matrices import EPS, Array

# The roundings that an entry of an assembled model may have been through.
_ROUNDINGS = 4 * EPS
# From this order on, one Schur form is quicker than a factorisation at each frequency.
_LARGE = 30
# Entries of the matrices that are solved at once.
_BATCH = 2**20
# This factor beyond its outermost poles, a response follows its asymptote.
_ASYMPTOTE = 1e5
# Neighbouring frequencies are at most this share of their distance from a pole apart.
_SPACING = 0.3
# A pole on the axis counts as damped by this much, so that no frequency falls on it.
_LEAST_DAMPING = 1e-12
# The mean over this many points of a circle, half way to the nearest pole, errs by 2⁻⁴⁸.
_CIRCLE = np.exp(2j * np.pi * (np.arange(48) + 0.5) / 48) / 2


class Transfer:
    """The transfer function from the input to the output of a model, with its delays exact.

    Each solution is refined against the model's own entries. It is then as good as they are,
    whatever the units and however far A is from normal.
    """

    def __init__(self, model: DelayModel) -> None:
        self._dt, self._delays, self._n = model.dt, model.delays, len(model.A)
        S = model.balanced().matrix
        self._size = np.abs(S[:-1, :-1])
        # With z − 1 for z, poles that fast sampling crowds around 1 keep their digits.
        S[: self._n, : self._n] -= np.eye(self._n) * bool(model.dt)
        self._M, self._b, self._c, self._d = S[:-1, :-1], S[:-1, -1], S[-1, :-1], S[-1, -1]
        large = self._n >= _LARGE and not model.delays.size
        self._schur = linalg.rsf2csf(*linalg.schur(self._M)) if large else None

    def __call__(self, s: Array) -> tuple[Array, Array]:
        """The values at s, or at z = exp(s·dt), and how far rounding may have moved each."""
        entries = max(len(self._M), 1) ** (2 if self._schur is None else 1)
        batches = np.array_split(s, min(len(s), len(s) * entries // _BATCH + 1) or 1)
        values, noise = zip(*map(self._batch, batches), strict=True)
        return np.concatenate(values), np.concatenate(noise)

    def limit(self, s: complex, poles: Array) -> tuple[complex, float]:
        """The value where a hidden mode makes the equations singular. `poles` are the others."""
        radius = np.abs(poles - s).min(initial=1 / (self._delays.sum() + self._dt or 1.0))
        values, noise = self(s + radius * _CIRCLE)
        return complex(values.mean()), float(noise.max())

    @np.errstate(under="ignore")
    def _batch(self, s: Array) -> tuple[Array, Array]:
        M, b, c = self._M, self._b, self._c
        diagonal = np.empty((len(s), len(M)), dtype=complex)
        diagonal[:, : self._n] = (np.expm1(s * self._dt) if self._dt else s)[:, None]
        diagonal[:, self._n :] = np.exp(s[:, None] * self._delays)
        right, left = self._solvers(diagonal)
        x, y = right(np.broadcast_to(b, diagonal.shape)), left(np.broadcast_to(c, diagonal.shape))
        for _ in range(2):
            x = x + right(b + x @ M.T - diagonal * x)
        y = y + left(c + y @ M - diagonal * y)
        correction = (y * (b + x @ M.T - diagonal * x)).sum(axis=1)
        terms = np.abs(x) @ self._size.T + np.abs(diagonal * x) + np.abs(b)
        size = (np.abs(y) * terms).sum(axis=1) + np.abs(x) @ np.abs(c) + abs(self._d)
        return x @ c + self._d + correction, _ROUNDINGS * size + np.abs(correction)

    def _solvers(self, diagonal: Array) -> tuple[Callable[[Array], Array], ...]:
        """They apply (diag − M)⁻¹ and its transpose, with a row for each frequency."""
        if self._schur is None:
            inverse = _inverses(diagonal[:, :, None] * np.eye(len(self._M)) - self._M)
            return tuple(partial(np.einsum, rule, inverse) for rule in ("fij,fj->fi", "fji,fj->fi"))
        U, Z = self._schur

        def solve(U: Array, Z: Array, given: Array) -> Array:
            x = Z.conj().T @ given.T
            for k in reversed(range(len(U))):
                x[k] = (x[k] + U[k, k + 1 :] @ x[k + 1 :]) / (diagonal[:, 0] - U[k, k])
            return np.asarray((Z @ x).T)

        return partial(solve, U, Z), partial(solve, U.T[::-1, ::-1].copy(), Z.conj()[:, ::-1])


def _inverses(stack: Array) -> Array:
    """NaN for a matrix that is singular."""
    try:
        return np.linalg.inv(stack)
    except np.linalg.LinAlgError:
        if len(stack) == 1:
            return np.full_like(stack, np.nan)
        return np.concatenate([_inverses(half) for half in np.array_split(stack, 2)])


@np.errstate(under="ignore")
def open_response(model: DelayModel, omega: Array) -> Array:
    """The matrices from [w; u] to [z; y] of a continuous model. At a pole they are huge."""
    A, identity = model.A, np.eye(len(model.A))
    batches = np.array_split(omega, min(len(omega), len(omega) * A.size // _BATCH + 1))
    values = [model.C @ _inverses(1j * w[:, None, None] * identity - A) @ model.B for w in batches]
    return np.asarray(np.nan_to_num(np.concatenate(values) + model.D, nan=1 / EPS))


def frequency_grid(poles: Array, beyond: Array) -> Array:
    """Rising frequencies, closer to each other than to any pole, that span `beyond` as well."""
    sizes = np.abs(np.concatenate([poles, beyond]))
    sizes = sizes[sizes > 0] if sizes.any() else np.ones(1)
    low, high = sizes.min() / _ASYMPTOTE, sizes.max() * _ASYMPTOTE
    found = [np.geomspace(low, high, math.ceil(math.log(high / low) / _SPACING))]
    for pole in poles[poles.imag > np.abs(poles.real)]:
        width = max(abs(pole.real), _LEAST_DAMPING * pole.imag)
        offsets = width * np.sinh(np.arange(_SPACING / 2, math.asinh(pole.imag / width), _SPACING))
        found += [pole.imag - offsets, pole.imag + offsets]
    omega = np.unique(np.concatenate(found))
    omega = omega[omega > 0]
    if len(found) == 1:
        return omega
    # Where the points of several poles overlap, one in each cell of the finest spacing will do.
    distance = np.abs(1j * omega[:, None] - np.append(poles, 0)).min(axis=1)
    cell = np.cumsum(np.diff(omega, prepend=0) / np.maximum(distance, _LEAST_DAMPING * omega))
    return np.asarray(omega[np.diff(np.floor(2 * cell / _SPACING), prepend=-1) > 0])


def with_headroom(values: Array) -> Array:
    """Samples of a resolved curve, with each peak raised by what the curve may add between them."""
    raised, middle = values.copy(), values[1:-1]
    peaks = np.flatnonzero((middle >= values[:-2]) & (middle >= values[2:])) + 1
    raised[peaks] += values[peaks] - np.minimum(values[peaks - 1], values[peaks + 1])
    return raised
