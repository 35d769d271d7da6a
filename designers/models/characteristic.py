"""From A, B, C and D to the polynomials of their poles and zeros.

The decimal arithmetic is so precise that only the rounding of the matrices themselves matters. Its
effect is measured on copies with perturbed last digits. That tells an integrator from a slow pole,
and a zero at infinity from a fast one, whatever the units and the coordinates are.
"""

from decimal import Decimal
from functools import cache
from typing import TypeAlias

import numpy as np
import slycot
from scipy import linalg

from stateloop.designers import decimals
from stateloop.designers.models.polynomials import Polynomial, taylor_shift
from stateloop.designers.models.transfer import (
    NOISE_FACTOR,
    Ratio,
    count_negligible,
    logarithms,
    with_roots_at,
)
from stateloop.errors import warn
from stateloop.matrices import EPS, Array
from stateloop.schur import balancing, eigenvalues

Matrices: TypeAlias = tuple[Array, Array, Array, Array]

# Above these sizes decimal arithmetic takes seconds, so SLICOT is used in double precision.
MOST_STATES, _MAX_INPUTS = 40, 6
# The number of perturbed copies. One can by chance leave a coefficient unchanged; two seldom do.
_COPIES = 2
# The relative error to expect in each entry of a computed matrix.
_ENTRY_ERROR = 4 * EPS
# Only a pole slower than this fraction of the fastest is tested for being an integrator.
_SLOW = 1e-3
# SLICOT's zeros are accepted if those of the transposed system agree to this relative tolerance.
_SAME_ZERO = 1e-6
# SLICOT's rank tolerance. A non-square system has zeros only where its channels share one, and
# rounding blurs that coincidence by about this much.
_SINGULAR = 1e-12
# After this many reweighted least-squares steps, the scales of `equilibrate` change by less than a
# factor of two.
_REWEIGHTINGS = 8


def transfer_matrix(model: Matrices, origin: int, precision: float = EPS) -> Array:
    """num/den for each channel, with den = det(sI − A). `origin` is 0 for s, and 1 for z.

    Leading numerator terms below `precision`, relative to the other terms, are set to zero.
    """
    A, B, C, D = model
    ratios = np.empty(D.shape, dtype=object)
    if len(A) > MOST_STATES:
        den = Polynomial.with_roots(_snap_to_origin(eigenvalues(A), A, origin))
        for i, j in np.ndindex(D.shape):
            channel = A, B[:, [j]], C[[i]], D[np.ix_([i], [j])]
            ratios[i, j] = Ratio(_numerator_in_doubles(channel, origin), den)
        return ratios
    with decimals.polynomial_precision():
        expansions = [_markov_expansion(copy) for copy in _perturbed_copies(model)]
        den = _with_exact_integrators([a for a, _ in expansions], origin)
        for i, j in np.ndindex(D.shape):
            nums = [np.convolve(a, h[:, i, j])[: len(a)] for a, h in expansions]
            ratios[i, j] = Ratio(_numerator(nums, den, origin, precision), den)
    return ratios


def invariant_zeros(model: Matrices, origin: int) -> Array:
    """The s at which [A − sI, B; C, D] loses rank."""
    A, _, _, D = model
    if len(A) <= MOST_STATES and len(D) == len(D.T) <= _MAX_INPUTS:
        with decimals.polynomial_precision():
            expansions = [_markov_expansion(copy) for copy in _perturbed_copies(model)]
            den = _with_exact_integrators([a for a, _ in expansions], origin)
            nums = [np.convolve(a, _determinant(h))[: len(a)] for a, h in expansions]
            if num := _numerator(nums, den, origin, EPS):
                return num.roots()
    zeros = _slicot_zeros(model, origin)
    A, B, C, D = (M[::-1, ::-1].T for M in model)
    # Where the channels almost share a zero, reporting it and omitting it are both right, so a
    # match at any of these rank tolerances is accepted.
    for tolerance in (_SINGULAR, _SINGULAR * 100, _SINGULAR / 100):
        others = _slicot_zeros((A, C, B, D), origin, tolerance)
        gaps = np.abs(zeros[:, None] - others).min(axis=1, initial=np.inf)
        allowed = _SAME_ZERO * np.abs(zeros - origin) + _ENTRY_ERROR * origin
        if len(zeros) == len(others) and (gaps <= allowed).all():
            return zeros
    warn(["The zeros are sensitive to rounding: the transposed system gives others."])
    return zeros


def poles_with_integrators(A: Array, origin: int) -> Array:
    """The eigenvalues of A, with those within rounding error of s = 0 or z = 1 put exactly there."""
    poles = _snap_to_origin(eigenvalues(A), A, origin)
    rates = np.abs(poles[poles != origin] - origin)
    if len(A) > MOST_STATES or not (rates < _SLOW * rates.max(initial=0)).any():
        return poles
    with decimals.polynomial_precision():
        den = _with_exact_integrators(
            [_characteristic(copy[0]) for copy in _perturbed_copies((A,))], origin
        )
    poles[np.argsort(np.abs(poles - origin))[: den.lowest_term(origin)[0]]] = origin
    return poles


@decimals.polynomial_precision()
def exact_eigenvalues(A: Array, remainder: Array) -> Array:
    """The eigenvalues of A + remainder, as the roots of its characteristic polynomial."""
    return Polynomial.of(_characteristic(decimals.exact(A) + decimals.exact(remainder))).roots()


def _snap_to_origin(roots: Array, A: Array, origin: int) -> Array:
    """The roots, with a multiple root at the origin that rounding has split put back there."""
    scale = balancing(A)
    size = np.abs(A * scale / scale[:, None]).sum(axis=0).max(initial=0) or 1
    order = np.argsort(np.abs(roots - origin))
    nearest, result = (roots[order] - origin) / size, roots.astype(complex)
    polynomial = np.ones(1)
    with np.errstate(under="ignore"):
        for k, root in enumerate(nearest[np.abs(nearest) < 0.1], 1):
            polynomial = np.convolve(polynomial, [1, -root])
            if np.abs(polynomial[1:]).max() <= NOISE_FACTOR * _ENTRY_ERROR:
                result[order[:k]] = origin
    return result


def _perturbed_copies(model: tuple[Array, ...]) -> list[list[Array]]:
    """The model in decimals, followed by copies with random errors in their last digits."""
    rng, exact = np.random.default_rng(0), [decimals.exact(M) for M in model]
    return [exact] + [
        [M + M * decimals.exact(_ENTRY_ERROR * rng.normal(size=M.shape)) for M in exact]
        for _ in range(_COPIES)
    ]


def _markov_expansion(model: list[Array]) -> tuple[Array, Array]:
    """det(sI − A), and the Markov parameters D, CB, CAB, … Their convolution begins with num."""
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


def _coefficient_noise(versions: list[Array], point: int = 0) -> Array:
    changes = [abs(taylor_shift(copy - versions[0], point)) for copy in versions[1:]]
    return np.asarray(np.max(changes, axis=0))


def _numerator(versions: list[Array], den: Polynomial, origin: int, precision: float) -> Polynomial:
    num, noise = versions[0], _coefficient_noise(versions)
    if not any(
        (abs(taylor_shift(num, x)) > NOISE_FACTOR * _coefficient_noise(versions, x)).any()
        for x in {0, origin}
    ):
        return Polynomial.of([])
    # Relative perturbations do not expose an entry of 1e-17 that should be 0. Its term is
    # recognised by being negligible even at the frequency of the fastest pole.
    rates = logarithms(den.coefficients)[1:] / np.arange(1, den.degree + 1)
    fastest = rates.max(initial=0 if origin else -np.inf)
    rate = Decimal(10.0**fastest or 1)
    powers = np.array([rate**k for k in range(len(num))], dtype=object)
    floor = Decimal(precision) * max(abs(num) / powers) * powers
    k = max(count_negligible(num, np.maximum(noise, floor)), count_negligible(num, noise))
    return _with_exact_integrators([version[k:] for version in versions], origin)


def _with_exact_integrators(versions: list[Array], origin: int) -> Polynomial:
    """The unperturbed polynomial, with exact integrators and, in discrete time, exact delays."""
    delays = (
        count_negligible(versions[0][::-1], _coefficient_noise(versions)[::-1]) if origin else 0
    )
    versions = [version[: len(version) - delays] for version in versions]
    rest = with_roots_at(origin, versions[0], _coefficient_noise(versions, origin))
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
    # Work on A − I in discrete time: with fast sampling, the dynamics are in that small difference.
    A, B, C, D = (np.array(M) for M in equilibrate((model[0] - origin * np.eye(n), *model[1:]))[0])
    count, *_, left, right = slycot.ab08nd(n, len(B.T), len(C), A, B, C, D, tol=tolerance)
    if not count:
        return np.zeros(0, dtype=complex)
    zeros = linalg.eigvals(left[:count, :count], right[:count, :count])
    return _snap_to_origin(zeros + origin, model[0], origin)


def equilibrate(model: Matrices) -> tuple[Matrices, Array]:
    """The model scaled so that its entries are of like size, and the scales of the states.

    Rank tolerances are relative to a whole matrix, so they need such scaling. The inputs and the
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
        imbalance = (weights * sizes).sum(axis=1) - (weights * sizes).sum(axis=0)
        exponents: Array = np.linalg.lstsq(
            np.diag(links.sum(axis=1)) - links, imbalance, rcond=None
        )[0]
        # Entries that stay far below the rest may be rounding errors, and get less weight.
        weights = present / (1 + np.minimum(sizes + exponents - exponents[:, None], 0) ** 2)
    units = 2.0 ** np.round(exponents)
    joined = joined * units / units[:, None]
    top, bottom = joined[:n], joined[n + m :]
    return (top[:, :n], top[:, n : n + m], bottom[:, :n], bottom[:, n : n + m]), units[:n]
