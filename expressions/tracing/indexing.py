"""Reading and writing the entries of an array."""

from itertools import takewhile
from typing import Any

import numpy as np

from stateloop.expressions.nodes import Node, Table, apply, interp
from stateloop.expressions.tracing.elementwise import (
    BOOLEAN,
    FLOAT,
    INTEGER,
    REALS,
    TRUTHS,
    promote,
    where,
)
from stateloop.expressions.tracing.paths import NoValue, current_run
from stateloop.expressions.tracing.reasons import Untraceable
from stateloop.expressions.tracing.values import (
    ATTRIBUTES,
    WRITES_OUTSIDE,
    Symbol,
    TracedArray,
    as_array,
    as_method,
    broadcast,
    concrete,
    is_symbolic,
    node_of,
    wrap,
)


def read(array: TracedArray, index: Any) -> Any:
    parts = index if type(index) is tuple else (index,)
    others = [part for part in parts if type(part) not in (int, slice)]
    if len(others) != 1 or type(symbol := others[0]) is not Symbol or _is_matrix(array):
        return wrap(array.entries[_plain_index(index)], array.types)
    table = array.entries[_plain_index(tuple(slice(None) if p is symbol else p for p in parts))]
    before = takewhile(lambda part: part is not symbol, parts)
    table = np.moveaxis(table, sum(type(part) is slice for part in before), -1)
    # Read-only, since the real result is a view, and a write to this copy would be lost.
    result = np.empty(table.shape[:-1], dtype=object)
    for place in np.ndindex(result.shape):
        result[place] = look_up(TracedArray(table[place], array.types), symbol)
    result.flags.writeable = False
    return wrap(result[()], array.types)


def _is_matrix(array: TracedArray) -> bool:
    return isinstance(array.entries, np.matrix)


def write(array: TracedArray, index: Any, value: Any) -> None:
    entries = array.entries
    if not entries.flags.writeable:
        raise Untraceable(WRITES_OUTSIDE)
    if entries.dtype != object and not is_symbolic(value):
        entries[_plain_index(index)] = concrete(value)
        return
    new = as_array(value)
    fits = array.types == FLOAT or (len(array.types) == 1 and new.types == array.types)
    if entries.dtype != object or not fits or promote(new.types, FLOAT) != FLOAT:
        kind = max(kind.__name__ for kind in array.types)
        raise Untraceable(f"stores in an array of {kind}, which may change the value")
    if _is_mask(index) and index.entries.shape == entries.shape and not new.entries.ndim:
        entries[...] = as_array(broadcast(where, array.types, index, new, array)).entries
        return
    # In an array of objects, an array that is stored in one entry would stay an array.
    items = new.entries.item() if new.entries.size == 1 else np.asarray(new.entries)
    index = _plain_index(index)
    if new.entries.size != 1 and not isinstance(entries[index], np.ndarray):
        raise Untraceable(f"stores {new.entries.size} values in one entry")
    entries[index] = items


def look_up(array: TracedArray, index: Symbol) -> Node:
    """The entry of a 1-D array at a whole number that depends on the arguments."""
    run, size = current_run.get(), len(array)
    if promote(index.types) != INTEGER or not array.types <= REALS:
        raise Untraceable("indexes with a value that may not be a whole number")
    if run.decide(apply("lt", index.node, -size)) or not run.decide(apply("lt", index.node, size)):
        raise NoValue
    place = apply("mod", index.node, size)
    if not is_symbolic(array) and np.isfinite(values := concrete(array).astype(float)).all():
        return interp(place, Table(tuple(map(float, range(size))), tuple(values.tolist())))
    run.spend(size)
    result = node_of(array.entries[0])
    for position in range(1, size):
        result = where(apply("eq", place, position), node_of(array.entries[position]), result)
    return result


def _is_mask(index: Any) -> bool:
    return isinstance(index, TracedArray) and index.types == BOOLEAN and is_symbolic(index)


def _plain_index(index: Any) -> Any:
    if type(index) is tuple:
        return tuple(map(_plain_index, index))
    if _is_mask(index):
        # The size of the result depends on the mask, so each of its entries is a branch.
        chosen = [current_run.get().decide(node_of(entry)) for entry in index.entries.flat]
        return np.array(chosen, dtype=bool).reshape(index.entries.shape)
    if type(index) is Symbol and not index.types & TRUTHS:
        return index.__index__()
    if is_symbolic(index):
        raise Untraceable("indexes with a value that depends on the arguments")
    return concrete(index)


ATTRIBUTES.update(__getitem__=as_method(read), __setitem__=as_method(write))
