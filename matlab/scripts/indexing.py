"""Reading, writing, growing and deleting by index. A bare ``:`` arrives as a slice."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stateloop.matlab.scripts.limits import MAX_ELEMENTS, Budget, UnknownValue
from stateloop.matlab.scripts.values import describe, logical, real
from stateloop.matrices import Array


def positions(index: Any, length: int, *, growing: bool = False) -> Array:
    """The positions from 0 that an index names, down its columns."""
    if isinstance(index, slice):
        return np.arange(length)
    flat = real(index).ravel(order="F")
    if index.dtype.kind == "b":
        flat = np.flatnonzero(flat) + 1.0
    if not ((flat >= 1) & (flat == np.round(flat))).all():
        raise UnknownValue("an index must be a positive whole number, or logical")
    if (largest := flat.max(initial=0)) > (MAX_ELEMENTS if growing else length):
        bound = f"the limit of {MAX_ELEMENTS:,} elements" if growing else f"the end, {length}"
        raise UnknownValue(f"the index {largest:.10g} is past {bound}")
    return np.asarray(flat - 1, dtype=int)


def _check(indices: Sequence[Any]) -> None:
    if len(indices) not in (1, 2):
        raise UnknownValue("only one or two indices are read")


def get_items(budget: Budget, array: Array, indices: Sequence[Any]) -> Array:
    """``array(indices)``."""
    if not indices:
        return array
    _check(indices)
    if len(indices) == 2:
        rows, columns = map(positions, indices, array.shape)
        budget.allocate(len(rows), len(columns))
        return np.asarray(array[np.ix_(rows, columns)])
    index = indices[0]
    places = positions(index, array.size)
    budget.allocate(len(places))
    found: Array = array.T.flat[places]
    if isinstance(index, slice):
        return found[:, None]
    shape = index.shape
    if index.dtype.kind == "b":
        if index.size == 1 or shape == (0, 0):
            shape = (len(found), len(found))
        else:
            shape = (1, len(found)) if shape[0] == 1 else (len(found), 1)
    if 1 in shape and 1 in array.shape and array.size != 1:
        return found[None, :] if array.shape[0] == 1 else found[:, None]
    return found.reshape(shape, order="F")


def set_items(budget: Budget, array: Array | None, indices: Sequence[Any], value: Array) -> Array:
    """The array after ``array(indices) = value``. It is None where there was no such variable."""
    _check(indices)
    array = np.zeros((0, 0), value.dtype) if array is None else array
    if array.dtype.kind == "b":
        value = logical(value)
    misfit = UnknownValue(f"{describe(value)} does not fit the places that it is assigned to")
    if len(indices) == 1:
        places = positions(indices[0], array.size, growing=True)
        if value.size not in (1, len(places)):
            raise misfit
        shape, needed = array.shape, int(places.max(initial=-1)) + 1
        if needed > array.size:
            if shape[0] > 1 and shape[1] != 1:
                raise UnknownValue(f"{describe(array)} cannot grow by a single index")
            shape = (1, needed) if shape[0] <= 1 else (needed, 1)
        result = _grow(budget, array, shape, value)
        result.T.flat[places] = value.ravel(order="F")
        return result
    lengths = list(array.shape)
    if array.shape == (0, 0):
        # In an empty matrix a colon takes its length from the value.
        lengths = list(value.shape)
        for axis in (0, 1):
            other = indices[1 - axis]
            if not isinstance(other, slice) and len(positions(other, 0, growing=True)) == 1:
                lengths[axis] = value.size
    rows, columns = (positions(i, n, growing=True) for i, n in zip(indices, lengths, strict=True))
    block = (len(rows), len(columns))
    if value.size != 1 and [n for n in block if n != 1] != [n for n in value.shape if n != 1]:
        raise misfit
    budget.allocate(*block)
    shape = (
        max(array.shape[0], int(rows.max(initial=-1)) + 1),
        max(array.shape[1], int(columns.max(initial=-1)) + 1),
    )
    result = _grow(budget, array, shape, value)
    result[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(block)
    return result


def _grow(budget: Budget, array: Array, shape: tuple[int, ...], value: Array) -> Array:
    budget.allocate(*shape)
    result = np.zeros(shape, np.result_type(array, value))
    if array.size:
        result[: array.shape[0], : array.shape[1]] = array
    return result


def delete_items(budget: Budget, array: Array, indices: Sequence[Any]) -> Array:
    """The array after ``array(indices) = []``."""
    _check(indices)
    budget.allocate(*array.shape)
    if len(indices) == 1:
        places = positions(indices[0], array.size)
        if isinstance(indices[0], slice):
            return np.zeros((0, 0))
        if not len(places):
            return array
        left = np.delete(array.ravel(order="F"), places)
        return left[:, None] if array.shape[1] == 1 and array.size > 1 else left[None, :]
    both = list(map(positions, indices, array.shape))
    for axis in (0, 1):
        if isinstance(indices[1 - axis], slice):
            return np.delete(array, both[axis], axis)
    for axis in (1, 0):
        if np.array_equal(both[1 - axis], np.arange(array.shape[1 - axis])):
            return np.delete(array, both[axis], axis)
    raise UnknownValue("only whole rows or whole columns can be deleted")
