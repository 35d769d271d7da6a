"""The checking of numbers and matrices where they enter. Every result is a read-only copy."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stateloop import limits
from stateloop.errors import StateloopError
from stateloop.wording import count

Array: TypeAlias = NDArray[Any]
ErrorKind: TypeAlias = type[StateloopError]

EPS = float(np.finfo(float).eps)


def read_only(array: Array) -> Array:
    """Make an array read-only in place. The caller must be its only owner."""
    array.setflags(write=False)
    return array


def finite_array(
    value: Any,
    name: str,
    *,
    real: bool = True,
    most: int = limits.ENTRIES_OF_A_MATRIX,
    error: ErrorKind = StateloopError,
) -> Array:
    """Copy finite numbers of any shape."""
    limits.check_size(
        _entries(value), most, name, "entries", "Reduce the model or the data.", error
    )
    if hasattr(value, "toarray"):
        value = value.toarray()
    try:
        array = np.array(value)
    except ValueError:
        raise error(f"{name} is ragged: its rows must all have the same length.") from None
    if array.dtype.kind == "O" and all(hasattr(x, "__float__") for x in array.flat):
        try:
            array = array.astype(complex)
        except (TypeError, ValueError, OverflowError):
            raise error(f"{name} must hold numbers only, in rows of the same length.") from None
    if array.dtype.kind not in "biufc":
        found = "text" if array.dtype.kind in "US" else type(value).__name__
        raise error(f"{name} must be a number or a matrix of numbers, not {found}.")
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0].tolist()
        raise error(f"{name}{where or ''} is {array[tuple(where)]}, but must be finite.")
    if real and array.dtype.kind == "c":
        if array.imag.any():
            raise error(f"{name} has complex entries, but must be real.")
        array = array.real
    return read_only(array.astype(float if real else complex, copy=False))


def _entries(value: Any) -> int:
    """The size of a sparse matrix, a view, a range or nested lists, without making its array."""
    size = 1
    # The depth is bounded, since a list can hold itself.
    for _ in range(4):
        if not isinstance(value, list | tuple | range) or not value:
            break
        size, value = size * len(value), value[0]
    return size * math.prod(getattr(value, "shape", ()))


def scalar(value: Any, name: str, *, error: ErrorKind = StateloopError) -> float:
    """Check one finite real number."""
    array = finite_array(value, name, error=error)
    if array.size != 1:
        raise error(f"{name} must be one number, but has {array.size}.")
    return float(array.item())


def positive(value: Any, name: str, *, error: ErrorKind = StateloopError) -> float:
    """Check one number above zero."""
    checked = scalar(value, name, error=error)
    if checked <= 0:
        raise error(f"{name} must be above zero, but is {checked:g}.")
    return checked


def vector(
    value: Any, name: str, size: int | None = None, *, error: ErrorKind = StateloopError
) -> Array:
    """Check a flat list, row or column, and return it 1-D."""
    array = _flat(finite_array(value, name, error=error), name, error)
    if size is None and not array.size:
        raise error(f"{name} is empty.")
    if size is not None and array.size != size:
        raise error(f"{name} has {count(array.size, 'value')}, but needs {size}.")
    return array


def _flat(array: Array, name: str, error: ErrorKind) -> Array:
    if sum(length != 1 for length in array.shape) > 1:
        raise error(f"{name} must be a flat list, but is {shape_text(array)}.")
    return array.reshape(-1)


def matrix(
    value: Any,
    name: str,
    rows: int | None = None,
    columns: int | None = None,
    *,
    why: str = "",
    error: ErrorKind = StateloopError,
) -> Array:
    """Check a matrix. A flat list is a row, unless only a column has the size that is needed."""
    array = finite_array(value, name, error=error)
    if array.ndim > 2:
        raise error(f"{name} must be a matrix, but has {array.ndim} dimensions.")
    if array.ndim < 2:
        as_column = rows not in (None, 1) or (columns == 1 and rows is None)
        array = array.reshape((-1, 1) if as_column else (1, -1))
    if rows not in (None, array.shape[0]) or columns not in (None, array.shape[1]):
        needs = [
            count(n, word) for n, word in ((rows, "row"), (columns, "column")) if n is not None
        ]
        reason = f": {why}" if why else ""
        fits_transposed = rows in (None, array.shape[1]) and columns in (None, array.shape[0])
        hint = " Is it transposed?" if fits_transposed else ""
        raise error(
            f"{name} is {shape_text(array)}, but needs {' and '.join(needs)}{reason}.{hint}"
        )
    return array


def square(value: Any, name: str, *, error: ErrorKind = StateloopError) -> Array:
    """Check a square matrix."""
    array = matrix(value, name, error=error)
    if array.size == 0:
        return array.reshape(0, 0)
    if array.shape[0] != array.shape[1]:
        raise error(f"{name} is {shape_text(array)}, but must be square.")
    return array


def input_matrix(
    value: Any, states: int, name: str = "B", *, error: ErrorKind = StateloopError
) -> Array:
    """Check a matrix with a row for each state."""
    return matrix(value, name, rows=states, why="one for each state of A", error=error)


def output_matrix(
    value: Any, states: int, name: str = "C", *, error: ErrorKind = StateloopError
) -> Array:
    """Check a matrix with a column for each state."""
    return matrix(value, name, columns=states, why="one for each state of A", error=error)


def rising(value: Any, name: str, *, error: ErrorKind = StateloopError) -> Array:
    """Check two or more strictly increasing times."""
    times = _flat(
        finite_array(value, name, most=limits.ENTRIES_OF_A_SERIES, error=error), name, error
    )
    if len(times) < 2:
        raise error(f"{name} needs at least two times.")
    if not (rises := times[1:] > times[:-1]).all():
        k = int(rises.argmin())
        raise error(
            f"{name} must rise, but t[{k + 1}] = {times[k + 1]:g} follows t[{k}] = {times[k]:g}. "
            "Sort the times and drop repeats."
        )
    return times


def series(value: Any, name: str, points: int, *, error: ErrorKind = StateloopError) -> Array:
    """Check a time series, and return it with a row for each channel."""
    array = np.atleast_2d(finite_array(value, name, most=limits.ENTRIES_OF_A_SERIES, error=error))
    if array.ndim > 2 or points not in array.shape:
        raise error(f"{name} is {shape_text(array)}, but needs a value for each of {points} times.")
    return array if array.shape[1] == points else array.T


def shape_text(array: Array) -> str:
    """Write a shape as ``3×1``."""
    return "×".join(map(str, array.shape))
