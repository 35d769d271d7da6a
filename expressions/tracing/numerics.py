"""NumPy's functions that compute: sums, products, choices and tables."""

import math
from functools import partial, reduce
from typing import Any

import numpy as np

from stateloop.expressions.nodes import Node, Table, apply, interp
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
    ATTRIBUTES,
    as_array,
    as_method,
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
    return reduce(lambda rest, pair: _where(*pair, rest), pairs, default)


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
    scale = 10.0 ** abs(decimals)
    if decimals < 0:
        return operate(np.rint, as_array(a) / scale) * scale
    return operate(np.rint, as_array(a) * scale) / scale


@replaces(np.fix)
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


@replaces(np.polyval)
def _polyval(p: Any, x: Any) -> Any:
    x = as_array(x)
    return reduce(lambda y, term: y * x + term, as_array(p), call_library(np.zeros_like, x))


@replaces(np.polynomial.polynomial.polyval)
def _polyval_ascending(x: Any, c: Any) -> Any:
    if as_array(c).entries.ndim != 1:
        raise Untraceable("evaluates several polynomials at once")
    return _polyval(cast(as_array(c), float)[::-1], x)


@replaces(np.searchsorted)
def _searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    if np.any(np.diff(edges := concrete(as_array(a))) < 0):
        raise Untraceable("searches a table that is not sorted")
    current_run.get().spend(3 * len(edges) * as_array(v).entries.size)
    above = "le" if side == "left" else "lt"
    return broadcast(
        lambda x: reduce(lambda n, edge: n - apply(above, x, edge), edges, node_of(len(edges))),
        INTEGER,
        v,
    )


@replaces(np.interp)
def interpolate(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    if is_symbolic((xp, fp, period)):
        raise Untraceable("interpolates in a table that depends on the arguments")
    xs, ys = (np.array(concrete(part)).astype(float, casting="safe") for part in (xp, fp))
    if xs.ndim != 1 or xs.shape != ys.shape or not xs.size:
        raise Untraceable("interpolates in a table whose columns do not fit")
    if period is not None:
        period, left, right = abs(period), None, None
        x, order = call_library(np.mod, x, period), np.argsort(xs % period)
        xs, ys = (xs % period)[order], ys[order]
        xs, ys = np.r_[xs[-1] - period, xs, xs[0] + period], np.r_[ys[-1], ys, ys[0]]
    if not (np.all(np.diff(xs) >= 0) and np.isfinite([xs, ys]).all()):
        raise Untraceable("interpolates in a table that is not sorted, or not finite")
    # A repeated abscissa is a jump, where one table ends and the next begins.
    jumps = np.flatnonzero(np.diff(xs) == 0) + 1
    parts = zip(np.split(xs, jumps), np.split(ys, jumps), strict=True)
    tables = [Table(tuple(a.tolist()), tuple(b.tolist())) for a, b in parts]

    def rule(x: Node) -> Node:
        y = interp(x, tables[0])
        for table in tables[1:]:
            y = where(apply("le", table.x[0], x), interp(x, table), y)
        if left is not None:
            y = where(apply("lt", x, xs[0]), node_of(left), y)
        return y if right is None else where(apply("lt", xs[-1], x), node_of(right), y)

    return broadcast(rule, FLOAT, x)


_METHODS = "sum prod cumsum cumprod mean trace dot min max any all clip round conj conjugate"
_METHODS += " argmin argmax argsort nonzero std var searchsorted"
ATTRIBUTES.update({name: as_method(call_library, getattr(np, name)) for name in _METHODS.split()})
