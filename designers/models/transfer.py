"""Transfer matrices as arrays of num/den, and the roots at s = 0 or z = 1 that rounding has moved."""

import math
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import control
import numpy as np
from scipy import signal

from stateloop import matrices
from stateloop.designers import decimals
from stateloop.designers.models.polynomials import (
    Polynomial,
    taylor_shift,
    with_conjugates,
)
from stateloop.errors import StateloopError
from stateloop.matrices import EPS, Array

# A coefficient may be zero if it is below this multiple of the change that rounding the data
# causes.
NOISE_FACTOR = 32
# Such a coefficient is set to zero only if that moves the other roots by less than this fraction.
_MAX_ROOT_SHIFT = 1e-5
# Iterations for deflating the roots at the origin. Each gains at least five digits
# (_MAX_ROOT_SHIFT).
_DIVISIONS = 4
# A DC gain that is within rounding error of zero counts as zero only below this fraction of the
# peak.
_ZERO_DC_GAIN = 3e-7
# A value at s = 0 or z = 1 is uncertain if rounding the data changes it by more than this fraction.
_DC_UNCERTAIN = 1e-3
# The attribute of a `control.TransferFunction` in which its unrounded ratios are stored.
_RATIOS_ATTRIBUTE = "_stateloop_ratios"


@dataclass(frozen=True)
class Ratio:
    """One entry of a transfer matrix. Nothing is cancelled."""

    num: Polynomial
    den: Polynomial

    @staticmethod
    def of(num: Any, den: Any = (1,)) -> "Ratio":
        """The ratio with exactly these coefficients."""
        return Ratio(Polynomial.of(decimals.exact(num)), Polynomial.of(decimals.exact(den)))

    def __mul__(self, other: "Ratio") -> "Ratio":
        num = self.num * other.num
        return Ratio(num, self.den * other.den if num else Polynomial())

    def __add__(self, other: "Ratio") -> "Ratio":
        return Ratio(self.num * other.den + other.num * self.den, self.den * other.den)

    @decimals.polynomial_precision()
    def gain(self) -> float:
        """The k of k·∏(s − z)/∏(s − p)."""
        return float(self.num.coefficients[0] / self.den.coefficients[0])

    @decimals.polynomial_precision()
    def monic(self) -> "Ratio":
        """The same, with 1 as the leading coefficient of den."""
        scale = Polynomial.of([1 / self.den.coefficients[0]])
        return Ratio(self.num * scale, self.den * scale)

    @decimals.polynomial_precision()
    def dc_gain(self, origin: int) -> float:
        """The limit as s → 0 or z → 1 from above. It is ±inf for an integrator."""
        (zeros, top), (poles, bottom) = self.num.lowest_term(origin), self.den.lowest_term(origin)
        if zeros > poles or not top:
            return 0.0
        return float(top / bottom * (1 if zeros == poles else Decimal("inf")))


def map_entries(function: Any, *arrays: Array) -> Array:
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
        zeros, poles = (_conjugate_pairs(roots) for roots in (system.zeros, system.poles))
        num = Polynomial.with_roots(zeros, matrices.scalar(system.gain, "The gain"))
        return np.array([[Ratio(num, Polynomial.with_roots(poles))]])
    if (known := attached_ratios(system)) is not None:
        return known

    def polynomial(coefficients: Array, name: str) -> Polynomial:
        given = decimals.exact(matrices.vector(coefficients, name))
        if not system.dt or not given.any():
            return Polynomial.of(given)
        return with_roots_at(1, given)

    def ratio(num: Array, den: Array) -> Ratio:
        top, bottom = polynomial(num, "num"), polynomial(den, "den")
        if system.dt and _has_small_dc_gain(num, bottom):
            top = replace(
                Polynomial.of(decimals.exact(np.ravel(num).astype(float))), dc_uncertain=True
            )
        return Ratio(top, bottom)

    return map_entries(ratio, *coefficients(system))


def _has_small_dc_gain(num: Array, den: Polynomial) -> bool:
    """Whether num(1) is within rounding error of 0, yet the DC gain is visible beside the peak."""
    if not 0 < abs(math.fsum(num)) <= NOISE_FACTOR * EPS * np.abs(num).sum():
        return False
    if not (poles := den.roots()).size or (poles == 1).any():
        return False
    z = np.exp(1j * np.r_[0, np.pi, np.angle(poles)])
    values = np.r_[math.fsum(num), np.polyval(num, z[1:])]
    with np.errstate(all="ignore"):
        gains = np.abs(values / np.prod(z[:, None] - poles, axis=1))
    return bool(gains[0] > _ZERO_DC_GAIN * gains.max())


def coefficients(system: Any) -> tuple[Array, Array]:
    """The numerator and the denominator of each entry, as the system holds them."""
    if isinstance(system, control.TransferFunction):
        return system.num_array, system.den_array
    rows = np.atleast_2d(system.num)
    numbers = np.arange(len(rows))[:, None]
    return map_entries(lambda k: rows[k], numbers), map_entries(lambda _: system.den, numbers)


def attach_ratios(system: control.TransferFunction, ratios: Array) -> control.TransferFunction:
    """Store on a transfer function the ratios that its coefficients were rounded from."""
    setattr(system, _RATIOS_ATTRIBUTE, (_fingerprint(system), ratios))
    return system


def attached_ratios(system: Any) -> Array | None:
    """The ratios that `attach_ratios` stored, unless the coefficients have changed since."""
    fingerprint, ratios = getattr(system, _RATIOS_ATTRIBUTE, (None, None))
    return None if ratios is None or fingerprint != _fingerprint(system) else ratios


@decimals.polynomial_precision()
def with_roots_at(point: int, coefficients: Array, noise: Array | None = None) -> Polynomial:
    """The polynomial, with the roots that are within rounding error of `point` put exactly there.

    `noise` is the change that rounding the data causes in each coefficient, in powers of s − point.
    By default the coefficients themselves are the data.
    """
    if noise is None:
        noise = taylor_shift(abs(coefficients), abs(point)) * Decimal(EPS / 2)
    about = taylor_shift(coefficients, point)
    k = count_negligible(about[::-1], noise[::-1])
    rest = Polynomial.of(taylor_shift(_deflate_smallest(about, k), -point) if k else coefficients)
    dc_uncertain = bool(noise[-1 - k] > Decimal(_DC_UNCERTAIN) * abs(about[-1 - k]))
    return replace(rest, dc_uncertain=dc_uncertain) * Polynomial.with_roots([point] * k)


def _deflate_smallest(coefficients: Array, k: int) -> Array:
    """Divide out the k roots nearest zero. Just dropping coefficients would move the other roots."""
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


@decimals.polynomial_precision()
def count_negligible(coefficients: Array, noise: Array) -> int:
    """How many leading coefficients are rounding error, and can be dropped without moving a root.

    It is 0 if rounding errors dominate the whole polynomial.
    """
    clear = np.flatnonzero(abs(coefficients) > NOISE_FACTOR * noise)
    if not clear.size or not (k := int(clear[0])):
        return 0
    sizes = logarithms(coefficients)
    # log₁₀ of about the magnitude of the nearest remaining root, where the terms are compared.
    radius = np.min((sizes[k] - sizes[k + 1 :]) / np.arange(1, len(sizes) - k), initial=np.inf)
    lost = logarithms(abs(coefficients[:k]) + noise[:k] * Decimal(_MAX_ROOT_SHIFT / _DC_UNCERTAIN))
    return k * bool(
        (lost - np.arange(k, 0, -1) * radius - sizes[k] <= np.log10(_MAX_ROOT_SHIFT)).all()
    )


@decimals.polynomial_precision()
def logarithms(values: Array) -> Array:
    """log₁₀|value| of decimals, which may lie outside the range of a double."""
    powers = [value.adjusted() for value in values]
    leading = [float(value.scaleb(-power)) for value, power in zip(values, powers, strict=True)]
    return np.asarray(np.log10(np.abs(leading)) + powers)


def _conjugate_pairs(roots: Any) -> Array:
    given = matrices.finite_array(roots, "A root", real=False).ravel().astype(complex)
    paired = with_conjugates(given)
    if (np.abs(paired - given) > EPS**0.5 * np.abs(given)).any():
        raise StateloopError("A complex root lacks its conjugate, so the model is not real.")
    return paired


def _fingerprint(system: control.TransferFunction) -> list[Any]:
    return [bool(system.dt), *(p.tolist() for part in coefficients(system) for p in part.flat)]
