"""Decimal arithmetic on NumPy arrays, for results that cancel more digits than a double has."""

import decimal
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from decimal import Decimal
from typing import Any

import numpy as np

from stateloop.matrices import Array

_DIGITS = (50, 100, 200, 400, 800)
# If two runs agree to this relative tolerance, the one with twice the digits has dozens to spare.
_AGREEMENT = Decimal("1e-12")
# One decimal multiplication costs about this many BLAS multiplications per digit of precision.
_WORK_PER_DIGIT = 5
# A root of multiplicity k takes 16·k digits, and n roots over d decades can take n·d.
_POLYNOMIAL_CONTEXT = decimal.Context(
    prec=300,
    rounding=decimal.ROUND_HALF_EVEN,
    Emin=decimal.MIN_EMIN,
    Emax=decimal.MAX_EMAX,
    traps=[],
)

_meter: ContextVar[Callable[[float], None]] = ContextVar("meter", default=lambda work: None)


@contextmanager
def charge_work_to(spend: Callable[[float], None]) -> Iterator[None]:
    """Report upcoming decimal work to `spend`, which may raise an error to stop it."""
    token = _meter.set(spend)
    try:
        yield
    finally:
        _meter.reset(token)


def charge_products(products: int) -> None:
    """Report the cost of this many multiplications at the current precision."""
    _meter.get()(_WORK_PER_DIGIT * decimal.getcontext().prec * products)


def precision(digits: int = _DIGITS[0]) -> AbstractContextManager[decimal.Context]:
    """Arithmetic with this many digits, in this thread alone."""
    traps = [decimal.DivisionByZero, decimal.InvalidOperation, decimal.Overflow]
    return decimal.localcontext(
        decimal.Context(digits, decimal.ROUND_HALF_EVEN, -(10**8), 10**8, traps=traps)
    )


@contextmanager
def polynomial_precision() -> Iterator[None]:
    """Arithmetic with 300 digits, in this thread alone. It gives inf or NaN, and never raises."""
    with decimal.localcontext(_POLYNOMIAL_CONTEXT), np.errstate(all="ignore"):
        yield


def exact(values: Any) -> Array:
    """Doubles as an array of decimals, without rounding."""
    return np.asarray(np.frompyfunc(Decimal.from_float, 1, 1)(np.asarray(values, dtype=float)))


def to_doubles(M: Array) -> tuple[Array, Array]:
    """The nearest doubles, and their rounding errors."""
    high = M.astype(float)
    with precision():
        return high, (M - exact(high)).astype(float)


def solve(A: Array, B: Array) -> Array:
    """A⁻¹B."""
    return eliminate(A, B)[0]


def eliminate(A: Array, B: Array) -> tuple[Array, Decimal]:
    """A⁻¹B and |det A|, by Gauss–Jordan elimination with row pivoting."""
    rows, determinant = np.hstack([A, B]), Decimal(1)
    charge_products(rows.size * len(A))
    for k in range(len(A)):
        best = k + int(np.abs(rows[k:, 0]).argmax())
        rows[[k, best]] = rows[[best, k]]
        determinant *= abs(rows[k, 0])
        pivot_row = rows[k, 1:] / rows[k, 0]
        rows = rows[:, 1:] - rows[:, :1] * pivot_row
        rows[k] = pivot_row
    return rows, determinant


def run_until_converged(compute: Callable[[], Sequence[Array] | None]) -> Sequence[Array] | None:
    """Double the digits until two runs agree in every entry. None if they never do.

    An entry whose true value is zero never agrees, but shrinks with each doubling, and is returned
    as zero. `compute` returns None when more digits would not help.
    """
    before, shrank = None, np.zeros((), bool)
    for digits in _DIGITS:
        with precision(digits):
            try:
                results = compute()
            except decimal.DecimalException:
                before, shrank = None, np.zeros((), bool)
                continue
            if results is None:
                return None
            now = np.concatenate([M.ravel() for M in results])
            if before is not None:
                agrees = np.abs(now - before) <= _AGREEMENT * np.abs(now)
                shrinks = np.abs(now) <= Decimal(10) ** (-digits // 4) * np.abs(before)
                # Rounding can also cancel to an exact zero in one run and not in the next.
                shrinks |= (before == 0) & (
                    np.abs(now) <= Decimal(10) ** (-digits // 2) * np.abs(now).max()
                )
                if (agrees | (shrinks & shrank)).all():
                    ends = np.cumsum([M.size for M in results])[:-1]
                    parts = np.split(now * agrees, ends)
                    return [part.reshape(M.shape) for part, M in zip(parts, results, strict=True)]
                shrank = shrinks
            before = now
    return None
