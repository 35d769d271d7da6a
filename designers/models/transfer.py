"""Transfer matrices as arrays of ratios, and what the rounding of their data leaves open."""

import math
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import control
import numpy as np
from scipy import signal

from stateloop import matrices
from stateloop.designers.models.polynomials import (
    Polynomial,
    decimals,
    many_digits,
    shifted,
    with_conjugates,
)
from stateloop.errors import StateloopError
from stateloop.matrices import EPS, Array

# A coefficient within this many roundings of the data from zero may be zero.
ROUNDINGS = 32
# It is taken for zero only if that moves the other roots by less than this share of their size.
_HARMLESS = 1e-5
# Each round of dividing such roots out gains at least the digits of that share.
_DIVISIONS = 4
# Below this share of a filter's peak, a steady-state gain that rounding explains counts as zero.
_NO_GAIN = 3e-7
# A value is unsure if one rounding of the data changes it by more than this share.
_UNSURE = 1e-3
# The attribute under which one of python-control's transfer functions remembers its ratios.
_REMEMBERED = "_stateloop_ratios"


@dataclass(frozen=True)
class Ratio:
    """One entry of a transfer matrix. Nothing is cancelled."""

    num: Polynomial
    den: Polynomial

    @staticmethod
    def of(num: Any, den: Any = (1,)) -> "Ratio":
        """The ratio with exactly these coefficients."""
        return Ratio(Polynomial.of(decimals(num)), Polynomial.of(decimals(den)))

    def __mul__(self, other: "Ratio") -> "Ratio":
        num = self.num * other.num
        return Ratio(num, self.den * other.den if num else Polynomial())

    def __add__(self, other: "Ratio") -> "Ratio":
        return Ratio(self.num * other.den + other.num * self.den, self.den * other.den)

    @many_digits()
    def gain(self) -> float:
        """The k of k·∏(s − z)/∏(s − p)."""
        return float(self.num.coefficients[0] / self.den.coefficients[0])

    @many_digits()
    def monic(self) -> "Ratio":
        """The same, with 1 as the leading coefficient of den."""
        scale = Polynomial.of([1 / self.den.coefficients[0]])
        return Ratio(self.num * scale, self.den * scale)

    @many_digits()
    def limit(self, origin: int) -> float:
        """The value as s or z falls to the origin."""
        (zeros, top), (poles, bottom) = self.num.lowest_term(origin), self.den.lowest_term(origin)
        if zeros > poles or not top:
            return 0.0
        return float(top / bottom * (1 if zeros == poles else Decimal("inf")))


def each(function: Any, *arrays: Array) -> Array:
    """The array of a function's results for each entry."""
    result = np.empty(arrays[0].shape, dtype=object)
    for index in np.ndindex(result.shape):
        result[index] = function(*(array[index] for array in arrays))
    return result


def is_rational(system: object) -> bool:
    """Whether it is a transfer function of python-control or SciPy, in any form."""
    kinds = control.TransferFunction | signal.TransferFunction | signal.ZerosPolesGain
    return isinstance(system, kinds)


def ratios_of(system: Any) -> Array:
    """The entries of a transfer function, with the factors that it was made from if they are known."""
    if isinstance(system, signal.ZerosPolesGain):
        zeros, poles = (_paired(roots) for roots in (system.zeros, system.poles))
        num = Polynomial.with_roots(zeros, matrices.scalar(system.gain, "The gain"))
        return np.array([[Ratio(num, Polynomial.with_roots(poles))]])
    if (known := remembered(system)) is not None:
        return known

    def typed(coefficients: Array, name: str) -> Polynomial:
        given = decimals(matrices.vector(coefficients, name))
        if not system.dt or not given.any():
            return Polynomial.of(given)
        return with_roots_at(1, given)

    def ratio(num: Array, den: Array) -> Ratio:
        top, bottom = typed(num, "num"), typed(den, "den")
        if system.dt and _passes_constants(num, bottom):
            top = replace(Polynomial.of(decimals(np.ravel(num).astype(float))), unsure=True)
        return Ratio(top, bottom)

    return each(ratio, *coefficients(system))


def _passes_constants(num: Array, den: Polynomial) -> bool:
    """Whether a discrete gain at z = 1 shows beside the peak, though rounding explains it."""
    if not 0 < abs(math.fsum(num)) <= ROUNDINGS * EPS * np.abs(num).sum():
        return False
    if not (poles := den.roots()).size or (poles == 1).any():
        return False
    z = np.exp(1j * np.r_[0, np.pi, np.angle(poles)])
    values = np.r_[math.fsum(num), np.polyval(num, z[1:])]
    with np.errstate(all="ignore"):
        gains = np.abs(values / np.prod(z[:, None] - poles, axis=1))
    return bool(gains[0] > _NO_GAIN * gains.max())


def coefficients(system: Any) -> tuple[Array, Array]:
    """The numerator and the denominator of each entry, as the system holds them."""
    if isinstance(system, control.TransferFunction):
        return system.num_array, system.den_array
    rows = np.atleast_2d(system.num)
    numbers = np.arange(len(rows))[:, None]
    return each(lambda k: rows[k], numbers), each(lambda _: system.den, numbers)


def remember(system: control.TransferFunction, ratios: Array) -> control.TransferFunction:
    """Let a transfer function carry the ratios that its coefficients were rounded from."""
    setattr(system, _REMEMBERED, (_fingerprint(system), ratios))
    return system


def remembered(system: Any) -> Array | None:
    """The ratios of `remember`, unless the coefficients have been changed since."""
    fingerprint, ratios = getattr(system, _REMEMBERED, (None, None))
    return None if ratios is None or fingerprint != _fingerprint(system) else ratios


@many_digits()
def with_roots_at(point: int, coefficients: Array, noise: Array | None = None) -> Polynomial:
    """The polynomial, in which the roots that only rounding keeps from the point are put there.

    `noise` is what one rounding of the data does to each coefficient in powers of s − point. By
    default the coefficients themselves are the data.
    """
    if noise is None:
        noise = shifted(abs(coefficients), abs(point)) * Decimal(EPS / 2)
    about = shifted(coefficients, point)
    k = negligible(about[::-1], noise[::-1])
    rest = Polynomial.of(shifted(_without_smallest(about, k), -point) if k else coefficients)
    unsure = bool(noise[-1 - k] > Decimal(_UNSURE) * abs(about[-1 - k]))
    return replace(rest, unsure=unsure) * Polynomial.with_roots([point] * k)


def _without_smallest(coefficients: Array, k: int) -> Array:
    """The factor with all roots but the k next to zero. Cutting off coefficients would move them."""
    rest = coefficients[:-k]
    for _ in range(_DIVISIONS):
        small = _series_quotient(coefficients[::-1], rest[::-1], k)
        rest = _series_quotient(coefficients, np.array([Decimal(1), *small[::-1]]), len(rest))
    return rest


def _series_quotient(top: Array, bottom: Array, count: int) -> Array:
    """The first terms of the quotient of two power series."""
    terms: list[Decimal] = []
    for value in top[:count]:
        known = sum(a * b for a, b in zip(terms[::-1], bottom[1:], strict=False))
        terms.append((value - known) / bottom[0])
    return np.array(terms)


@many_digits()
def negligible(coefficients: Array, noise: Array) -> int:
    """How many coefficients at the start are rounding errors that can go without harm.

    Where rounding has spoilt the polynomial as a whole, it is none.
    """
    clear = np.flatnonzero(abs(coefficients) > ROUNDINGS * noise)
    if not clear.size or not (k := int(clear[0])):
        return 0
    sizes = logarithms(coefficients)
    # The nearest of the other roots lies at about this distance, and there the terms are compared.
    radius = np.min((sizes[k] - sizes[k + 1 :]) / np.arange(1, len(sizes) - k), initial=np.inf)
    lost = logarithms(abs(coefficients[:k]) + noise[:k] * Decimal(_HARMLESS / _UNSURE))
    return k * bool((lost - np.arange(k, 0, -1) * radius - sizes[k] <= np.log10(_HARMLESS)).all())


@many_digits()
def logarithms(values: Array) -> Array:
    """log₁₀|value| of decimals, which may lie outside the range of a double."""
    powers = [value.adjusted() for value in values]
    leading = [float(value.scaleb(-power)) for value, power in zip(values, powers, strict=True)]
    return np.asarray(np.log10(np.abs(leading)) + powers)


def _paired(roots: Any) -> Array:
    given = matrices.finite_array(roots, "A root", real=False).ravel().astype(complex)
    paired = with_conjugates(given)
    if (np.abs(paired - given) > EPS**0.5 * np.abs(given)).any():
        raise StateloopError("A complex root lacks its conjugate, so the model is not real.")
    return paired


def _fingerprint(system: control.TransferFunction) -> list[Any]:
    return [bool(system.dt), *(p.tolist() for part in coefficients(system) for p in part.flat)]
