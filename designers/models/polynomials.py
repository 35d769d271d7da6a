"""Polynomials in factored form, with 300-digit coefficients that preserve their roots.

Double-precision coefficients cannot represent clustered roots, such as the poles near z = 1 of a
model that is sampled fast. So conversions use these polynomials, and round once at the end.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, lru_cache, reduce
from typing import Any, TypeAlias

import numpy as np

from stateloop.designers import decimals
from stateloop.errors import warn
from stateloop.matrices import EPS, Array
from stateloop.schur import eigenvalues

Factor: TypeAlias = tuple[Decimal, ...]

# Above this degree Aberth's method takes seconds, and the companion matrix is used alone.
_MAX_ABERTH_DEGREE = 100
# Aberth's method needs about 18·k steps for a root of multiplicity k.
_MAX_STEPS = 400
# A root whose imaginary part is below this fraction of its magnitude is real.
_REAL = 1e-13
# Roots count as one repeated root if that changes their polynomial by less than this.
_REPEATED = 1e-10


@dataclass(frozen=True)
class Polynomial:
    """A product of factors, each given by its coefficients from the highest power down."""

    factors: tuple[Factor, ...] = ()
    # Whether rounding errors in the source data dominate its value at s = 0 or z = 1.
    dc_uncertain: bool = False

    @staticmethod
    def of(coefficients: Iterable[Decimal]) -> "Polynomial":
        """The polynomial with these coefficients. Its roots at 0 become factors of their own."""
        given = tuple(coefficients)
        if not (used := [k for k, c in enumerate(given) if c]):
            return Polynomial(((Decimal(0),),))
        at_zero = ((Decimal(1), Decimal(0)),) * (len(given) - 1 - used[-1])
        return Polynomial((given[used[0] : used[-1] + 1], *at_zero))

    @staticmethod
    @decimals.polynomial_precision()
    def with_roots(roots: Any, gain: float | Decimal = 1) -> "Polynomial":
        """gain·∏(s − root), of roots that come with their conjugates."""
        factors: list[Factor] = [(Decimal(gain),)]
        for root in np.asarray(roots, dtype=complex) if gain else ():
            x, y = Decimal(root.real), Decimal(root.imag)
            if y >= 0:
                factors.append((Decimal(1), -2 * x, x * x + y * y) if y else (Decimal(1), -x))
        return Polynomial(tuple(factors))

    def __bool__(self) -> bool:
        return all(factor[0] for factor in self.factors)

    @property
    def degree(self) -> int:
        return sum(len(factor) - 1 for factor in self.factors)

    @cached_property
    def coefficients(self) -> Array:
        with decimals.polynomial_precision():
            arrays = (np.array(factor, dtype=object) for factor in self.factors)
            return np.asarray(reduce(np.convolve, arrays, np.array([Decimal(1)], dtype=object)))

    def to_doubles(self) -> Array:
        """The coefficients as doubles."""
        return np.array([float(c) + 0.0 for c in self.coefficients])

    def roots(self) -> Array:
        """Each root to the precision of a double."""
        found = [_roots(factor) for factor in self.factors]
        if not all(converged for _, converged in found):
            warn([f"The roots of a polynomial of degree {self.degree} were not found accurately."])
        return np.array([root for roots, _ in found for root in roots], dtype=complex)

    def __mul__(self, other: "Polynomial") -> "Polynomial":
        if not (self and other):
            return Polynomial.of([])
        return Polynomial(self.factors + other.factors, self.dc_uncertain or other.dc_uncertain)

    @decimals.polynomial_precision()
    def __add__(self, other: "Polynomial") -> "Polynomial":
        if not (self and other):
            return self or other
        shared = Counter(self.factors) & Counter(other.factors)
        rests = [Polynomial(tuple((Counter(p.factors) - shared).elements())) for p in (self, other)]
        n = max(rest.degree for rest in rests)
        a, b = (np.r_[[Decimal(0)] * (n - rest.degree), rest.coefficients] for rest in rests)
        total = a + b
        # Drop leading terms that cancel to within rounding error: they would give a root near 1e16.
        kept = np.logical_or.accumulate(abs(total) > Decimal(2 * EPS) * abs(a))
        common = Polynomial(tuple(shared.elements()), self.dc_uncertain or other.dc_uncertain)
        return common * Polynomial.of(total[kept])

    @decimals.polynomial_precision()
    def lowest_term(self, point: int) -> tuple[int, Decimal]:
        """The k and c for which the polynomial is c·(s − point)ᵏ near the point."""
        power, coefficient = 0, Decimal(1)
        for factor in self.factors if self else ():
            rising = taylor_shift(np.array(factor, dtype=object), point)[::-1]
            k = next(k for k, c in enumerate(rising) if c)
            power, coefficient = power + k, coefficient * rising[k]
        return power, coefficient * bool(self)

    @decimals.polynomial_precision()
    def substitute(self, top: Array, bottom: Array) -> "Polynomial":
        """p(top/bottom)·bottomⁿ, for polynomials top and bottom of the first degree."""
        result = Polynomial(dc_uncertain=self.dc_uncertain)
        for first, *others in self.factors:
            total, power = np.array([first], dtype=object), np.array([Decimal(1)], dtype=object)
            for c in others:
                power = np.convolve(power, bottom)
                total = np.convolve(total, top) + c * power
            result = result * Polynomial.of(total)
        return result


@decimals.polynomial_precision()
def taylor_shift(coefficients: Array, point: int) -> Array:
    """The coefficients in powers of s − point."""
    result = list(coefficients)
    for end in range(len(result), 1, -1) if point else ():
        for k in range(1, end):
            result[k] = result[k] + point * result[k - 1]
    return np.array(result, dtype=object)


@decimals.polynomial_precision()
def evaluate_ratio(top: Iterable[Decimal], bottom: Iterable[Decimal], points: Array) -> Array:
    """One polynomial over another at complex points, rounded once."""
    x, y = decimals.exact(points.real), decimals.exact(points.imag)

    def value(coefficients: Iterable[Decimal]) -> tuple[Array, Array]:
        real = imaginary = 0 * x
        for c in coefficients:
            real, imaginary = real * x - imaginary * y + c, real * y + imaginary * x
        return real, imaginary

    (a, b), (c, d) = value(top), value(bottom)
    size = c * c + d * d
    real, imaginary = (a * c + b * d) / size, (b * c - a * d) / size
    return np.asarray(real.astype(float) + 1j * imaginary.astype(float))


def with_conjugates(roots: Array) -> Array:
    """The roots, with near-conjugate pairs made exact. A root without a partner becomes real."""
    result = roots.real.astype(complex)
    off_axis = np.abs(roots.imag) > _REAL * np.abs(roots)
    lower = list(np.flatnonzero(off_axis & (roots.imag < 0)))
    for k in np.flatnonzero(off_axis & (roots.imag > 0)):
        distance = np.abs(roots[lower] - roots[k].conjugate())
        if lower and distance.min() < roots[k].imag:
            result[k], result[lower.pop(int(distance.argmin()))] = roots[k], roots[k].conjugate()
    return result


def merge_repeated_roots(roots: Array, origin: int) -> Array:
    """The roots, with each repeated root that rounding has split replaced by the cluster's mean."""
    result, free = roots - origin, np.ones(len(roots), dtype=bool)
    for k in np.flatnonzero(result):
        distance = np.abs(result / result[k] - 1)
        near = np.flatnonzero(free & (distance < 0.5))
        near = near[np.argsort(distance[near])]
        for size in range(len(near), 1, -1) if free[k] else ():
            cluster = near[:size]
            mean = result[cluster].mean()
            if np.abs(np.poly(result[cluster] / mean - 1)[2:]).max() <= _REPEATED:
                result[cluster], free[cluster] = mean, False
                break
    return with_conjugates(np.where(free, roots, result + origin))


@lru_cache(maxsize=256)
@decimals.polynomial_precision()
def _roots(factor: Factor) -> tuple[tuple[complex, ...], bool]:
    """The roots, and whether the iteration converged."""
    monic = [c / factor[0] for c in factor[1:]]
    if len(monic) < 2:
        return tuple(complex(0 - c) for c in monic), True
    if len(monic) == 2:
        centre = -monic[0] / 2
        square = centre * centre - monic[1]
        offset = abs(square).sqrt()
        if square < 0:
            return (complex(centre, offset), complex(centre, -offset)), True
        larger = centre + offset.copy_sign(centre)
        return (complex(larger), complex(monic[1] / larger)), True
    # Scale s by the geometric mean of the roots, so that the coefficients fit the range of a
    # double.
    unit = Decimal(10) ** round(monic[-1].adjusted() / len(monic))
    companion = np.eye(len(monic), k=-1)
    companion[0] = np.clip([float(-c / unit**k) for k, c in enumerate(monic, 1)], -1e150, 1e150)
    if len(monic) > _MAX_ABERTH_DEGREE:
        return tuple(eigenvalues(companion) * float(unit)), True
    roots, converged = _aberth(factor, np.linalg.eigvals(companion) * float(unit))
    return tuple(with_conjugates(roots)), converged


def _aberth(factor: Factor, start: Array) -> tuple[Array, bool]:
    """Aberth's method: Newton steps on all roots at once, each repelled by the others."""
    n = len(start)
    derivative = [c * (n - k) for k, c in enumerate(factor[:-1])]
    # Perturb the initial guesses: equal ones could never separate, nor exact conjugates become
    # real.
    phases = np.exp(1j * np.arange(1, n + 1))
    least = max(float(abs(factor[-1]) / max(map(abs, factor))), 1e-290)
    roots: Array = np.where(start == 0, least * phases, start * (1 + 1e-7 * phases))
    moving = np.arange(n)
    for _ in range(_MAX_STEPS):
        newton = evaluate_ratio(factor, derivative, roots[moving])
        gaps = roots[moving, None] - roots
        step = newton / (1 - newton * np.where(gaps == 0, 0, 1 / gaps).sum(axis=1))
        step = np.where(np.isfinite(step), step, 0)
        roots[moving] -= step
        if not (moving := moving[np.abs(step) > 2 * EPS * np.abs(roots[moving])]).size:
            break
    return roots, not moving.size
