"""From A, B, C and D to the polynomials of their poles and zeros.

The arithmetic has so many digits that only the rounding of the matrices themselves is left. Its
effect is measured on copies with other last digits. That tells an integrator from a slow pole, and
a zero at infinity from a fast one, whatever the units and the coordinates are.
"""

from decimal import Decimal
from functools import cache
from typing import TypeAlias

import numpy as np
import slycot
from scipy import linalg

from stateloop.designers.models.polynomials import Polynomial, decimals, many_digits, shifted
from stateloop.designers.models.transfer import (
    ROUNDINGS,
    Ratio,
    logarithms,
    negligible,
    with_roots_at,
)
from stateloop.errors import warn
from stateloop.matrices import EPS, Array
from stateloop.schur import balancing, eigenvalues

Matrices: TypeAlias = tuple[Array, Array, Array, Array]

# Above these sizes many digits take seconds, and SLICOT works in doubles instead.
MOST_STATES, _MOST_INPUTS = 40, 6
# One copy can by chance leave a coefficient almost as it was. Two seldom do.
_COPIES = 2
# Computed matrices are off by a few roundings in each entry.
_FEW_ROUNDINGS = 4 * EPS
# Only a pole this much slower than the fastest is suspected of being an integrator.
_SLOW = 1e-3
# Zeros that SLICOT finds in two ways are right if they agree to this share of their size.
_SAME_ZERO = 1e-6
# A system that is not square has zeros only by a coincidence, which rounding blurs this much.
_SINGULAR = 1e-12
# The units of `evened` change by less than a factor of two after this many rounds.
_REWEIGHTINGS = 8


def transfer_matrix(model: Matrices, origin: int, precision: float = EPS) -> Array:
    """The ratio of each channel, over det(sI − A). The origin is 0 for s, and 1 for z.

    Leading terms of a numerator below `precision`, beside the others, are taken for zero.
    """
    A, B, C, D = model
    ratios = np.empty(D.shape, dtype=object)
    if len(A) > MOST_STATES:
        den = Polynomial.with_roots(_at_origin(eigenvalues(A), A, origin))
        for i, j in np.ndindex(D.shape):
            channel = A, B[:, [j]], C[[i]], D[np.ix_([i], [j])]
            ratios[i, j] = Ratio(_numerator_in_doubles(channel, origin), den)
        return ratios
    with many_digits():
        expansions = [_expansion(copy) for copy in _copies(model)]
        den = _cleaned([a for a, _ in expansions], origin)
        for i, j in np.ndindex(D.shape):
            nums = [np.convolve(a, h[:, i, j])[: len(a)] for a, h in expansions]
            ratios[i, j] = Ratio(_numerator(nums, den, origin, precision), den)
    return ratios


def invariant_zeros(model: Matrices, origin: int) -> Array:
    """The s at which [A − sI, B; C, D] loses rank."""
    A, _, _, D = model
    if len(A) <= MOST_STATES and len(D) == len(D.T) <= _MOST_INPUTS:
        with many_digits():
            expansions = [_expansion(copy) for copy in _copies(model)]
            den = _cleaned([a for a, _ in expansions], origin)
            nums = [np.convolve(a, _determinant(h))[: len(a)] for a, h in expansions]
            if num := _numerator(nums, den, origin, EPS):
                return num.roots()
    zeros = _slicot_zeros(model, origin)
    A, B, C, D = (M[::-1, ::-1].T for M in model)
    # Where channels all but share a zero, either verdict is right.
    for tolerance in (_SINGULAR, _SINGULAR * 100, _SINGULAR / 100):
        others = _slicot_zeros((A, C, B, D), origin, tolerance)
        gaps = np.abs(zeros[:, None] - others).min(axis=1, initial=np.inf)
        allowed = _SAME_ZERO * np.abs(zeros - origin) + _FEW_ROUNDINGS * origin
        if len(zeros) == len(others) and (gaps <= allowed).all():
            return zeros
    warn(["The zeros are sensitive to rounding: the transposed system gives others."])
    return zeros


def poles_with_integrators(A: Array, origin: int) -> Array:
    """The eigenvalues, of which those that only rounding keeps from the origin are put there."""
    poles = _at_origin(eigenvalues(A), A, origin)
    rates = np.abs(poles[poles != origin] - origin)
    if len(A) > MOST_STATES or not (rates < _SLOW * rates.max(initial=0)).any():
        return poles
    with many_digits():
        den = _cleaned([_characteristic(copy[0]) for copy in _copies((A,))], origin)
    poles[np.argsort(np.abs(poles - origin))[: den.lowest_term(origin)[0]]] = origin
    return poles


@many_digits()
def exact_eigenvalues(A: Array, remainder: Array) -> Array:
    """Those of A + remainder, as the roots of its characteristic polynomial."""
    return Polynomial.of(_characteristic(decimals(A) + decimals(remainder))).roots()


def _at_origin(roots: Array, A: Array, origin: int) -> Array:
    """Roots found in doubles, with the cluster that rounding makes of the origin put back there."""
    scale = balancing(A)
    size = np.abs(A * scale / scale[:, None]).sum(axis=0).max(initial=0) or 1
    order = np.argsort(np.abs(roots - origin))
    nearest, result = (roots[order] - origin) / size, roots.astype(complex)
    polynomial = np.ones(1)
    with np.errstate(under="ignore"):
        for k, root in enumerate(nearest[np.abs(nearest) < 0.1], 1):
            polynomial = np.convolve(polynomial, [1, -root])
            if np.abs(polynomial[1:]).max() <= ROUNDINGS * _FEW_ROUNDINGS:
                result[order[:k]] = origin
    return result


def _copies(model: tuple[Array, ...]) -> list[list[Array]]:
    """The model, and then some that differ from it by rounding."""
    rng, exact = np.random.default_rng(0), [decimals(M) for M in model]
    return [exact] + [
        [M + M * decimals(_FEW_ROUNDINGS * rng.normal(size=M.shape)) for M in exact]
        for _ in range(_COPIES)
    ]


def _expansion(model: list[Array]) -> tuple[Array, Array]:
    """det(sI − A), and the Markov parameters D, CB, CAB, … Their product starts with num."""
    A, B, C, D = model
    markov = [D]
    for _ in A:
        markov.append(C @ B)
        B = A @ B
    return _characteristic(A), np.array(markov)


def _characteristic(A: Array) -> Array:
    """det(sI − A), by elimination to Hessenberg form and the recurrence of its leading minors."""
    H, n = A.copy(), len(A)
    for k in range(1, n - 1):
        pivot = k + int(abs(H[k:, k - 1]).argmax())
        H[[k, pivot]] = H[[pivot, k]]
        H[:, [k, pivot]] = H[:, [pivot, k]]
        if (rows := k + 1 + np.flatnonzero(H[k + 1 :, k - 1])).size:
            shares = H[rows, k - 1] / H[k, k - 1]
            H[rows, k:] -= np.outer(shares, H[k, k:])
            H[:, k] += H[:, rows] @ shares
    minors = [np.array([Decimal(1)], dtype=object)]
    for k in range(n):
        minor, chain = np.array([*minors[k], Decimal(0)]), Decimal(1)
        for i in range(k, -1, -1):
            minor[k + 1 - i :] -= H[i, k] * chain * minors[i]
            if not (chain := chain * H[i, i - 1]):
                break
        minors.append(minor)
    return minors[-1]


def _determinant(markov: Array) -> Array:
    """det G(s) in powers of 1/s, by Laplace's expansion along the rows."""

    @cache
    def minor(columns: tuple[int, ...]) -> Array:
        row = markov[:, -len(columns)]
        if len(columns) == 1:
            return row[:, columns[0]]
        terms = [
            (-1) ** k * np.convolve(row[:, j], minor(columns[:k] + columns[k + 1 :]))[: len(row)]
            for k, j in enumerate(columns)
        ]
        return np.asarray(np.sum(terms, axis=0))

    return minor(tuple(range(markov.shape[1])))


def _noise(versions: list[Array], point: int = 0) -> Array:
    changes = [abs(shifted(copy - versions[0], point)) for copy in versions[1:]]
    return np.asarray(np.max(changes, axis=0))


def _numerator(versions: list[Array], den: Polynomial, origin: int, precision: float) -> Polynomial:
    num, noise = versions[0], _noise(versions)
    if not any((abs(shifted(num, x)) > ROUNDINGS * _noise(versions, x)).any() for x in {0, origin}):
        return Polynomial.of([])
    # An entry of 1e-17 that stands for 0 is sure of its own digits. Its term is told by being
    # negligible even at the fastest pole.
    rates = logarithms(den.coefficients)[1:] / np.arange(1, den.degree + 1)
    fastest = rates.max(initial=0 if origin else -np.inf)
    rate = Decimal(10.0**fastest or 1)
    powers = np.array([rate**k for k in range(len(num))], dtype=object)
    floor = Decimal(precision) * max(abs(num) / powers) * powers
    k = max(negligible(num, np.maximum(noise, floor)), negligible(num, noise))
    return _cleaned([version[k:] for version in versions], origin)


def _cleaned(versions: list[Array], origin: int) -> Polynomial:
    """The first version, with exact integrators, and in discrete time with exact delays too."""
    delays = negligible(versions[0][::-1], _noise(versions)[::-1]) if origin else 0
    versions = [version[: len(version) - delays] for version in versions]
    rest = with_roots_at(origin, versions[0], _noise(versions, origin))
    return rest * Polynomial.with_roots([0] * delays)


def _numerator_in_doubles(channel: Matrices, origin: int) -> Polynomial:
    A, b, c, d = channel
    zeros = _slicot_zeros(channel, origin)
    if len(zeros) == len(A):
        return Polynomial.with_roots(zeros, d.item())
    for _ in range(len(A) - len(zeros) - 1):
        b = A @ b
    return Polynomial.with_roots(zeros, (c @ b).item())


def _slicot_zeros(model: Matrices, origin: int, tolerance: float = _SINGULAR) -> Array:
    if not (n := len(model[0])):
        return np.zeros(0, dtype=complex)
    # What a model sampled fast does lies in A − I.
    A, B, C, D = (np.array(M) for M in evened((model[0] - origin * np.eye(n), *model[1:]))[0])
    count, *_, left, right = slycot.ab08nd(n, len(B.T), len(C), A, B, C, D, tol=tolerance)
    if not count:
        return np.zeros(0, dtype=complex)
    zeros = linalg.eigvals(left[:count, :count], right[:count, :count])
    return _at_origin(zeros + origin, model[0], origin)


def evened(model: Matrices) -> tuple[Matrices, Array]:
    """The model in units that make its entries of like size, and the units of the states.

    Ranks are judged against a whole matrix, which is fair only in such units. The inputs and the
    outputs are scaled too. The exponents minimise the spread of the entries' logarithms (Ward).
    """
    A, B, C, D = model
    (p, m), n = D.shape, len(A)
    joined = np.zeros((n + m + p, n + m + p))
    joined[:n, :n], joined[:n, n : n + m] = A, B
    joined[n + m :, :n], joined[n + m :, n : n + m] = C, D
    rate = np.abs(np.linalg.eigvals(np.abs(A))).max(initial=0) or 1
    present = joined != 0
    sizes = np.log2(np.abs(np.where(present, joined, rate)) / rate)
    weights = 1.0 * present
    for _ in range(_REWEIGHTINGS):
        links = weights + weights.T
        pull = (weights * sizes).sum(axis=1) - (weights * sizes).sum(axis=0)
        exponents: Array = np.linalg.lstsq(np.diag(links.sum(axis=1)) - links, pull, rcond=None)[0]
        # Entries that stay far below the rest may be rounding errors, and lose their say.
        weights = present / (1 + np.minimum(sizes + exponents - exponents[:, None], 0) ** 2)
    units = 2.0 ** np.round(exponents)
    joined = joined * units / units[:, None]
    top, bottom = joined[:n], joined[n + m :]
    return (top[:, :n], top[:, n : n + m], bottom[:, :n], bottom[:, n : n + m]), units[:n]
