"""NumPy's functions that compute: sums, products, and choices."""

import math
from functools import partial, reduce
from typing import Any

import numpy as np

from stateloop.expressions.nodes import Node, apply
from stateloop.expressions.tracing.arrays import cast
from stateloop.expressions.tracing.elementwise import (
    BOOLEAN,
    FLOAT,
    INTEGER,
    RULES,
    promote,
    require_real,
    truth,
    where,
)
from stateloop.expressions.tracing.library import call_library, replaces
from stateloop.expressions.tracing.paths import current_run
from stateloop.expressions.tracing.reasons import Untraceable, name_of
from stateloop.expressions.tracing.values import (
    as_array,
    broadcast,
    concrete,
    is_symbolic,
    node_of,
    operate,
    wrap,
)

# NumPy computes these on objects by +, -, * and / alone. The number is that of their array arguments.
_ARITHMETIC: dict[Any, int] = {
    **dict.fromkeys((np.sum, np.prod, np.cumsum, np.cumprod, np.mean, np.trace, np.diff), 1),
    **dict.fromkeys((np.dot, np.matmul, np.inner, np.outer, np.kron, np.tensordot), 2),
    **dict.fromkeys((np.cross, np.convolve), 2),
}
_AXIS_OPTIONS = {"axis", "axes", "keepdims", "n", "offset", "mode", "optimize"}


def _arithmetic(function: Any, count: int, /, *arguments: Any, **options: Any) -> Any:
    arrays = [as_array(argument) for argument in arguments[:count]]
    if options.keys() - _AXIS_OPTIONS or len(arguments) > count + 1:
        raise Untraceable(f"calls {name_of(function)} with an option that is not traced")
    require_real(types := promote(*(array.types for array in arrays)))
    if types != FLOAT:
        if np.bool_ in types and function not in (np.sum, np.prod, np.cumsum, np.mean):
            raise Untraceable(f"calls {name_of(function)} on truth values")
        types = FLOAT if function is np.mean else promote(types, INTEGER)
    operations = math.prod(array.entries.size for array in arrays)
    if function in (np.dot, np.matmul, np.inner) and arrays[0].entries.ndim:
        operations //= max(arrays[0].entries.shape[-1], 1)
    current_run.get().spend(2 * operations)
    entries = [array.entries.astype(object) for array in arrays]
    return wrap(function(*entries, *concrete(arguments[count:]), **options), types)


for _function, _count in _ARITHMETIC.items():
    replaces(_function)(partial(_arithmetic, _function, _count))


@replaces(np.einsum)
def _einsum(subscripts: str, *operands: Any) -> Any:
    return _arithmetic(partial(np.einsum, subscripts), len(operands), *operands)


@replaces(np.vdot)
def _vdot(a: Any, b: Any) -> Any:
    return call_library(np.dot, call_library(np.ravel, a), call_library(np.ravel, b))


@replaces(np.average)
def _average(a: Any, *, weights: Any = None) -> Any:
    if weights is None:
        return call_library(np.mean, a)
    return _vdot(a, weights) / call_library(np.sum, weights)


def reduce_ufunc(ufunc: Any, a: Any, axis: Any = 0, *, keepdims: bool = False) -> Any:
    array = as_array(a)
    if ufunc in (np.add, np.multiply):
        return call_library(np.sum if ufunc is np.add else np.prod, a, axis, keepdims=keepdims)
    if not is_symbolic(array):
        return wrap(ufunc.reduce(concrete(array), axis, keepdims=keepdims), _type_of(ufunc, array))
    if ufunc not in (np.minimum, np.maximum, np.logical_and, np.logical_or):
        raise Untraceable(f"calls {name_of(ufunc)}.reduce, which is not traced")
    array = cast(array, bool if _type_of(ufunc, array) == BOOLEAN else None)
    current_run.get().spend(array.entries.size)
    pair = np.frompyfunc(lambda a, b: RULES[ufunc](node_of(a), node_of(b)), 2, 1, identity=None)
    return wrap(pair.reduce(array.entries, axis, keepdims=keepdims), array.types)


def _type_of(ufunc: Any, array: Any) -> Any:
    return BOOLEAN if ufunc in (np.logical_and, np.logical_or) else array.types


def _reduction(ufunc: Any, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return reduce_ufunc(ufunc, a, axis, keepdims=keepdims)


replaces(np.min, np.amin)(partial(_reduction, np.minimum))
replaces(np.max, np.amax)(partial(_reduction, np.maximum))
replaces(np.all)(partial(_reduction, np.logical_and))
replaces(np.any)(partial(_reduction, np.logical_or))


@replaces(np.ptp)
def _range(a: Any, axis: Any = None) -> Any:
    return _reduction(np.maximum, a, axis) - _reduction(np.minimum, a, axis)


@replaces(np.count_nonzero)
def _count_nonzero(a: Any) -> Any:
    return call_library(np.sum, cast(as_array(a), bool))


@replaces(np.var)
def _variance(a: Any, axis: Any = None) -> Any:
    deviation = a - call_library(np.mean, a, axis, keepdims=True)
    return call_library(np.mean, deviation * deviation, axis)


@replaces(np.std)
def _standard_deviation(a: Any, axis: Any = None) -> Any:
    return operate(np.sqrt, _variance(a, axis))


def _place_of(ufunc: Any, a: Any) -> Any:
    """The first entry that is the extreme one, or the first NaN."""
    entries, extreme = call_library(np.ravel, a), _reduction(ufunc, a)
    found = (entries == extreme) | operate(np.isnan, entries)
    return _select(found, range(len(entries)))[()]


replaces(np.argmin)(partial(_place_of, np.minimum))
replaces(np.argmax)(partial(_place_of, np.maximum))


@replaces(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for ufunc, limit in zip((np.maximum, np.minimum) * 2, (a_min, a_max, min, max), strict=True):
        if limit is not None:
            a = call_library(ufunc, a, limit)
    return a


@replaces(np.where)
def _where(condition: Any, x: Any, y: Any) -> Any:
    require_real(types := promote(as_array(x).types, as_array(y).types))
    return as_array(broadcast(lambda c, a, b: where(truth(c), a, b), types, condition, x, y))


@replaces(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    pairs = list(zip(condlist, choicelist, strict=True))[::-1]
    return reduce(lambda rest, pair: _where(pair[0], pair[1], rest), pairs, default)


@replaces(np.piecewise, always=True)
def _piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    x = as_array(x)
    if x.types != FLOAT or not isinstance(condlist, list | tuple):
        raise Untraceable("calls piecewise on integers, or with no list of conditions")
    result = call_library(np.zeros_like, x)
    masks = [cast(as_array(condition), bool) for condition in condlist]
    if len(funclist) == len(masks) + 1:
        masks.append(as_array(call_library(np.logical_not, reduce_ufunc(np.logical_or, masks))))
    for mask, piece in zip(masks, funclist, strict=True):
        if not callable(piece):
            result[mask] = piece
        elif len(chosen := x[mask]):
            result[mask] = piece(chosen)
    return result


@replaces(np.isclose)
def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    def rule(a: Node, b: Node, rtol: Node, atol: Node) -> Node:
        near = apply("le", apply("abs", a - b), atol + rtol * apply("abs", b))
        return where(RULES[np.isfinite](b), near, apply("eq", a, b))

    return broadcast(rule, BOOLEAN, a, b, rtol, atol)


@replaces(np.allclose)
def _allclose(*arguments: Any, **options: Any) -> Any:
    return call_library(np.all, _isclose(*arguments, **options)).item()


@replaces(np.round, np.around)
def round_decimals(a: Any, decimals: int = 0) -> Any:
    if as_array(a).types != FLOAT:
        raise Untraceable("rounds what may be an integer")
    a, scale = call_library(np.asarray, a), 10.0 ** abs(decimals)
    if decimals < 0:
        return operate(np.rint, a / scale) * scale
    return operate(np.rint, a * scale) / scale


# NumPy has deprecated it, so a later release may lack it.
@replaces(vars(np).get("fix"))
def _fix(x: Any) -> Any:
    return operate(np.trunc, x)


@replaces(np.sinc)
def _sinc(x: Any) -> Any:
    def rule(x: Node) -> Node:
        angle = math.pi * where(apply("eq", x, 0.0), 1e-20, x)
        return apply("sin", angle) / angle

    return broadcast(rule, FLOAT, x)


@replaces(np.nan_to_num)
def _nan_to_num(x: Any, *, nan: float = 0.0) -> Any:
    largest = float(np.finfo(float).max)
    return _where(operate(np.isnan, x), nan, _clip(x, -largest, largest))[()]
