"""Making arrays and moving their entries about, which NumPy's own functions do on objects."""

from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from stateloop.expressions.tracing.elementwise import (
    BOOLEAN,
    FLOAT,
    INTEGER,
    Types,
    promote,
    require_real,
    truncate,
    truth,
)
from stateloop.expressions.tracing.library import call_library, call_on_constants, replaces
from stateloop.expressions.tracing.paths import current_run
from stateloop.expressions.tracing.reasons import Untraceable
from stateloop.expressions.tracing.values import (
    TracedArray,
    Value,
    adopt,
    as_array,
    broadcast,
    concrete,
    example,
    is_symbolic,
    wrap,
)

# These may return a view, so they run on the array's own entries even where all are constants.
_VIEWS = """reshape ravel squeeze transpose swapaxes moveaxis expand_dims flip fliplr flipud split
    array_split hsplit vsplit diag diagonal broadcast_to rot90 matrix_transpose copy"""
_COPIES = "roll tile repeat take delete tril triu diagflat resize pad"
_JOINS = "concatenate stack hstack vstack column_stack dstack block"


def rearrange(function: Any, array: Any, /, *arguments: Any, **options: Any) -> Any:
    array = as_array(array)
    if function is np.pad and (arguments[1:] or options):
        raise Untraceable("pads with something other than zeros")
    plain = {name: concrete(value) for name, value in options.items()}
    result = function(array.entries, *concrete(arguments), **plain)
    if isinstance(result, list):
        return [wrap(part, array.types) for part in result]
    return wrap(result, array.types)


def _join(function: Any, parts: Any, /, *arguments: Any, **options: Any) -> Any:
    found: set[Types] = set()

    def entries_of(part: Any) -> Any:
        if function is np.block and isinstance(part, list):
            return list(map(entries_of, part))
        found.add((array := as_array(part)).types)
        return array.entries.astype(object)

    dtype = options.pop("dtype", None)
    result = function(list(map(entries_of, parts)), *concrete(arguments), **options)
    require_real(types := promote(*found))
    current_run.get().spend(result.size // 10)
    return cast(TracedArray(result, types), dtype)


for _name in _VIEWS.split() + _COPIES.split():
    _function = getattr(np, _name)
    replaces(_function, always=_name in _VIEWS.split())(partial(rearrange, _function))
for _name in _JOINS.split():
    replaces(getattr(np, _name))(partial(_join, getattr(np, _name)))


@replaces(np.append)
def _append(arr: Any, values: Any, axis: int | None = None) -> Any:
    return _join(np.concatenate, [arr, values], axis)


@replaces(np.insert)
def _insert(arr: Any, obj: Any, values: Any, axis: int | None = None) -> Any:
    if as_array(arr).types != FLOAT:
        raise Untraceable("inserts into an array of integers, which may change the value")
    old, new = (cast(as_array(part), float).entries.astype(object) for part in (arr, values))
    return TracedArray(np.insert(old, concrete(obj), new, axis), FLOAT)


@replaces(linalg.block_diag)
def _block_diagonal(*blocks: Any) -> Any:
    return _join(lambda parts: linalg.block_diag(*parts), blocks)


def join_along_axis(joiner: Any, parts: Any) -> Any:
    """`np.r_[…]` and `np.c_[…]`."""
    parts = parts if isinstance(parts, tuple) else (parts,)
    if not is_symbolic(parts):
        return adopt(joiner[concrete(parts)])
    parts = [np.r_[part] if isinstance(part, slice) else part for part in parts]
    return _join(lambda arrays: joiner[tuple(arrays)], parts)


def _at_least(function: Any, *arrays: Any) -> Any:
    results = tuple(rearrange(function, array) for array in arrays)
    return results[0] if len(results) == 1 else results


for _function in (np.atleast_1d, np.atleast_2d, np.atleast_3d):
    replaces(_function, always=True)(partial(_at_least, _function))


def cast(array: TracedArray, dtype: Any) -> TracedArray:
    """The array itself if it has this dtype, and otherwise a converted copy."""
    if dtype is None or (types := frozenset({np.dtype(concrete(dtype)).type})) == array.types:
        return array
    if not is_symbolic(array):
        return TracedArray(concrete(array).astype(concrete(dtype)))
    require_real(types)
    if types == FLOAT or (types == INTEGER and array.types == BOOLEAN):
        return TracedArray(array.entries.copy("K"), types)
    return as_array(broadcast(truncate if types == INTEGER else truth, types, array))


@replaces(np.array, always=True)
def _array(object: Any, dtype: Any = None, **options: Any) -> TracedArray:
    array = cast(as_array(object), dtype)
    entries = np.array(array.entries, **options)
    return array if entries is array.entries else TracedArray(entries, array.types)


@replaces(np.asarray, always=True)
def _asarray(a: Any, dtype: Any = None, order: Any = None) -> TracedArray:
    return _array(a, dtype, copy=None, order=order)


@replaces(np.asanyarray, always=True)
def _asanyarray(a: Any, dtype: Any = None) -> TracedArray:
    return cast(as_array(a), dtype)


@replaces(np.ascontiguousarray, always=True)
def _contiguous(a: Any, dtype: Any = None) -> Any:
    return rearrange(np.ascontiguousarray, _asarray(a, dtype))


@replaces(np.matrix)
def _matrix(data: Any, dtype: Any = None) -> Any:
    return _as_matrix(_array(data, dtype))


@replaces(np.asmatrix, always=True)
def _as_matrix(data: Any) -> Any:
    return rearrange(lambda entries: entries.view(np.matrix), data)


@replaces(np.fromiter, always=True)
def _from_iterable(iterable: Any, dtype: Any) -> TracedArray:
    return _array(list(iterable), dtype)


def _like(function: Any, model: Any, /, *arguments: Any, **options: Any) -> Any:
    if len(as_array(model).types) > 1:
        raise Untraceable("copies the dtype of what may be integers or floats")
    return call_on_constants(function, example(as_array(model)), *arguments, **options)


def _unset(function: Any, /, *arguments: Any, **options: Any) -> Any:
    """An entry that is never written has no value."""
    array = call_library(function, *arguments, **options)
    if array.types == FLOAT:
        array.entries[...] = np.nan
    return array


replaces(np.zeros_like)(partial(_like, np.zeros_like))
replaces(np.ones_like)(partial(_like, np.ones_like))
replaces(np.empty, always=True)(partial(_unset, np.zeros))
replaces(np.empty_like, always=True)(partial(_unset, np.zeros_like))


@replaces(np.full)
def _full(shape: Any, fill_value: Any, dtype: Any = None) -> TracedArray:
    return _array(rearrange(np.broadcast_to, fill_value, shape), dtype)


@replaces(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None) -> Any:
    array = _like(np.zeros_like, a, dtype)
    array[...] = fill_value
    return array


@replaces(np.fill_diagonal, always=True)
def _fill_diagonal(a: TracedArray, val: Any) -> None:
    a[np.diag_indices(min(a.entries.shape), a.entries.ndim)] = val


@replaces(np.real, always=True)
def _real(val: Any) -> Any:
    if isinstance(val, Value) and promote(val.types, FLOAT) == FLOAT:
        return val
    return call_on_constants(np.real, val)


def _of_example(function: Any, value: Any, /, *arguments: Any) -> Any:
    return function(example(value), *arguments)


for _function in (np.shape, np.ndim, np.size, np.isscalar, np.iterable, np.iscomplexobj):
    replaces(_function)(partial(_of_example, _function))
