"""State-space realisations built from poles and zeros, where coefficients would lose accuracy."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import linalg

from stateloop.designers.models.characteristic import Matrices
from stateloop.designers.models.polynomials import merge_repeated_roots
from stateloop.designers.models.transfer import Ratio
from stateloop.matrices import EPS, Array

# Entries share a pole if theirs agree to this fraction of its distance from the origin. Residues
# within this tolerance of linear dependence add no state. The caller checks the result.
_SHARED_POLE = 1e-8
# A residue below this fraction of its entry's gain belongs to a pole that a zero cancels.
_CANCELLED = 1e-12


def static_gain(D: Array) -> Matrices:
    """The model without states."""
    return np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D


def in_series(first: Matrices, second: Matrices) -> Matrices:
    """The series connection second·first. The states of `second` come first."""
    (A1, B1, C1, D1), (A2, B2, C2, D2) = first, second
    A = np.block([[A2, B2 @ C1], [np.zeros((len(A1), len(A2))), A1]])
    return A, np.vstack([B2 @ D1, B1]), np.hstack([C2, D2 @ C1]), D2 @ D1


def in_parallel(models: Sequence[Matrices]) -> Matrices:
    """The sum of the models, with their states in order."""
    A, B, C, D = zip(*models, strict=True)
    return linalg.block_diag(*A), np.vstack(B), np.hstack(C), np.sum(D, axis=0)


def with_static_gains(right: Array, model: Matrices, left: Array) -> Matrices:
    """left·G·right."""
    A, B, C, D = model
    return A, B @ right, left @ C, left @ D @ right


def cascade(ratio: Ratio, origin: int) -> Matrices:
    """Sections of one or two poles in series, each with the zeros that lie nearest."""
    zeros, poles = ratio.num.roots(), ratio.den.roots()
    sections: list[tuple[list[complex], list[complex]]] = [
        ([], [p, p.conjugate()] if p.imag else [p]) for p in poles[poles.imag >= 0]
    ]

    def nearest(zero: complex, room: int, most: int = 2) -> tuple[list[complex], list[complex]]:
        free = [(z, p) for z, p in sections if len(p) - len(z) >= room and len(p) <= most]
        sizes = np.abs([zero, *(p[0] for _, p in free)] - np.array(origin)).clip(min=1e-300)
        return free[int(np.abs(np.log(sizes[1:]) - np.log(sizes[0])).argmin())]

    for zero in zeros[zeros.imag > 0]:
        if not any(len(p) - len(z) == 2 for z, p in sections):
            sections.remove(one := nearest(zero, 1, most=1))
            nearest(zero, 1, most=1)[1].extend(one[1])
        nearest(zero, 2)[0].extend([zero, zero.conjugate()])
    for zero in zeros[zeros.imag == 0]:
        nearest(zero, 1)[0].append(zero)
    gain, models = ratio.gain(), []
    for z, p in sections:
        # Scale each section so that its states are about as large as its input.
        rate = max(abs(pole - origin) for pole in p) or 1
        models.append(_section(np.array(z), np.array(p), rate))
        gain /= rate ** (len(p) - len(z))
    return reduce(in_series, [*models, static_gain(np.array([[gain]]))])


def _section(zeros: Array, poles: Array, rate: float) -> Matrices:
    """The controller form in (s − σ)/rate. σ is a pole's real part, so A shows the poles exactly."""
    n, centre = len(poles), poles[np.abs(poles).argmin()].real
    num, den = (np.atleast_1d(np.poly((roots - centre) / rate).real) for roots in (zeros, poles))
    num = np.pad(num, (n + 1 - len(num), 0))
    A = np.diag(sorted(poles.real, key=abs, reverse=True)) + rate * np.eye(n, k=-1)
    A[0, 1:] = -den[2:] * rate
    return A, rate * np.eye(n, 1), (num - num[0] * den)[None, 1:], num[None, :1]


def gilbert_realisation(ratios: Array, origin: int) -> Matrices | None:
    """A minimal realisation from partial fractions, or None if no two entries share a pole.

    This is Gilbert's realisation, with Ho–Kalman for a repeated pole. The poles are copied to the
    diagonal of A unchanged, so an integrator stays exact.
    """
    entries = {index: ratio for index, ratio in np.ndenumerate(ratios) if ratio.num}
    poles = {
        index: merge_repeated_roots(ratio.den.roots(), origin) for index, ratio in entries.items()
    }

    def at(pole: complex, roots: Array) -> Array:
        return np.asarray(
            np.abs(roots - pole) <= _SHARED_POLE * abs(pole - origin) + 4 * EPS * origin
        )

    distinct: list[complex] = []
    for pole in sorted(
        (p for roots in poles.values() for p in roots), key=lambda p: abs(p - origin)
    ):
        if not at(pole, np.array(distinct)).any():
            distinct.append(pole)
    if all(sum(at(pole, roots).any() for roots in poles.values()) < 2 for pole in distinct):
        return None
    D = np.zeros(ratios.shape)
    for index, ratio in entries.items():
        D[index] = ratio.gain() * (ratio.num.degree == ratio.den.degree)
    parts = [static_gain(D)]
    for pole in (pole for pole in distinct if pole.imag >= 0):
        radius = min((abs(other - pole) for other in distinct if other != pole), default=0)
        radius = radius or abs(pole - origin) or 1
        counts = {index: int(at(pole, roots).sum()) for index, roots in poles.items()}
        laurent = np.zeros((2 * max(counts.values()), *D.shape), dtype=complex)
        sizes = np.zeros(D.shape)
        for index, ratio in entries.items():
            others = poles[index][~at(pole, poles[index])]
            series, sizes[index] = _taylor(ratio, others, pole, radius, counts[index])
            laurent[: counts[index], *index] = series[::-1]
        N, B, C = _ho_kalman(laurent if pole.imag else laurent.real, sizes)
        A, B = pole * np.eye(len(N)) + radius * N, radius * B
        if pole.imag:
            A = np.kron(A.real, np.eye(2)) + np.kron(A.imag, [[0, -1], [1, 0]])
            B = np.kron(B.real, [[1], [0]]) + np.kron(B.imag, [[0], [1]])
            C = np.kron(C.real, [[2, 0]]) + np.kron(C.imag, [[0, -2]])
        parts.append((A.real, B.real, C.real, 0 * D))
    return in_parallel(parts)


def _taylor(
    ratio: Ratio, others: Array, pole: complex, radius: float, count: int
) -> tuple[Array, float]:
    """The first terms of G·vᶜᵒᵘⁿᵗ in v = (s − pole)/reach, and the size of G where |v| is 1."""
    step = radius * np.eye(count, k=1)
    size = abs(gain := ratio.gain() / radius**count)
    series = gain * np.eye(1, count, dtype=complex)[0]
    for zero in ratio.num.roots():
        series, size = series * (pole - zero) + series @ step, size * (abs(pole - zero) + radius)
    for other in others:
        series = np.linalg.solve((pole - other) * np.eye(count) + step.T, series)
        size /= abs(pole - other)
    return series, size * bool(count)


def _ho_kalman(laurent: Array, sizes: Array) -> tuple[Array, Array, Array]:
    """The smallest strictly triangular N, with B and C, such that C·Nᵏ·B = laurent[k].

    The states are the independent rows of the Hankel matrix. They are found by elimination, with an
    error bound for each entry, so that the rank does not depend on the units of inputs and outputs.
    """
    count, (p, m) = len(laurent) // 2, sizes.shape
    H = np.block([[laurent[i + j] for j in range(count)] for i in range(count)])
    noise = _CANCELLED * np.tile(sizes, (count, count)) + _SHARED_POLE * np.abs(H)
    units = np.where(H.any(axis=0), np.abs(H).max(axis=0), 1)
    states: list[tuple[int, Array, Array]] = []

    def eliminate(row: Array, error: Array) -> tuple[Array, Array, Array]:
        multipliers = np.zeros(len(H), dtype=H.dtype)
        for k, (pivot, state, state_error) in enumerate(states):
            if abs(row[pivot]) > error[pivot]:
                multipliers[k] = row[pivot] / state[pivot]
                row, error = row - multipliers[k] * state, error + abs(multipliers[k]) * state_error
        return multipliers, np.where(np.abs(row) > error, row, 0), error

    # N shifts a Hankel row down by one block. Taking the rows from the bottom up makes N
    # triangular.
    for k in reversed(range(len(H))):
        _, rest, error = eliminate(H[k], noise[k])
        if rest.any():
            states.append((int(np.abs(rest / units).argmax()), rest, error))
    n = len(states)
    moved = [eliminate(*(np.pad(x[m:], (0, m)) for x in state[1:]))[0][:n] for state in states]
    B, C = [state[1][:m] for state in states], [eliminate(H[i], noise[i])[0][:n] for i in range(p)]
    return np.tril(np.reshape(moved, (n, n)), -1), np.reshape(B, (n, m)), np.reshape(C, (p, n))
