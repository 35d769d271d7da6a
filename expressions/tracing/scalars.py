"""The `math` module and Python's built-in functions of numbers, on symbols."""

import math
import operator
from functools import partial, reduce
from typing import Any

import numpy as np

from stateloop.expressions.nodes import apply
from stateloop.expressions.tracing.arrays import cast
from stateloop.expressions.tracing.elementwise import (
    FLOAT,
    RULES,
    Types,
    promote,
    require_real,
    truncate,
)
from stateloop.expressions.tracing.library import call_library, replaces
from stateloop.expressions.tracing.numerics import round_decimals
from stateloop.expressions.tracing.paths import current_run
from stateloop.expressions.tracing.reasons import Untraceable
from stateloop.expressions.tracing.values import (
    NUMBERS,
    Symbol,
    Value,
    as_array,
    is_symbolic,
    node_of,
    single,
    types_of,
    wrap,
)

_UFUNCS = {ufunc.__name__.replace("arc", "a"): ufunc for ufunc in RULES} | {"pow": np.power}
_SAME_AS_UFUNC = """sqrt cbrt exp exp2 expm1 log2 log10 log1p sin cos tan asin acos atan atan2 sinh
    cosh tanh asinh acosh atanh erf fabs fmod copysign pow degrees radians"""


def _on_numbers(rule: Any, kind: type, *arguments: Any) -> Any:
    current_run.get().spend(1)
    return wrap(rule(*(node_of(single(x)) for x in arguments)), frozenset({kind}))


for _kind, _names in (
    (float, _SAME_AS_UFUNC),
    (int, "floor ceil trunc"),
    (bool, "isnan isinf isfinite"),
):
    for _name in _names.split():
        replaces(getattr(math, _name))(partial(_on_numbers, RULES[_UFUNCS[_name]], _kind))

_float = replaces(float)(partial(_on_numbers, lambda x: x, float))


@replaces(int)
def _int(x: Any) -> Any:
    is_whole = not types_of(x) & {float, np.float64}
    return _on_numbers((lambda x: x) if is_whole else truncate, int, x)


@replaces(np.float64)
def _float64(x: Any) -> Any:
    return cast(as_array(x), float)[()]


@replaces(np.int64)
def _int64(x: Any) -> Any:
    return cast(as_array(x), int)[()]


@replaces(math.log)
def _log(x: Any, base: Any = None) -> Any:
    logarithm = partial(_on_numbers, RULES[np.log], float)
    return logarithm(x) if base is None else logarithm(x) / logarithm(base)


@replaces(math.hypot)
def _hypot(*sides: Any) -> Any:
    if len(sides) == 1:
        return abs(_float(*sides))
    return reduce(partial(_on_numbers, RULES[np.hypot], float), sides)


@replaces(math.dist)
def _distance(p: Any, q: Any) -> Any:
    return _hypot(*(a - b for a, b in zip(p, q, strict=True)))


@replaces(math.fsum, always=True)
def _sum(terms: Any) -> Any:
    terms = list(terms)
    return _float(sum(map(_float, terms))) if is_symbolic(terms) else math.fsum(terms)


@replaces(math.prod, always=True)
def _product(factors: Any, *, start: Any = 1) -> Any:
    return reduce(operator.mul, factors, start)


@replaces(math.isclose)
def _isclose(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Any:
    a, b = _float(a), _float(b)
    gap, limit = abs(a - b), _extreme(max, rel_tol * _extreme(max, abs(a), abs(b)), abs_tol)
    return (a == b) | ((gap <= limit) & (gap < math.inf))


@replaces(round, always=True)
def _round(number: Any, ndigits: int | None = None) -> Any:
    if not isinstance(number, Value):
        return round(number, ndigits)
    if ndigits is None:
        return _on_numbers(RULES[np.rint], int, number)
    if number.types == FLOAT:
        return round_decimals(number, ndigits)
    if ndigits == 0 and number.types == {float}:
        return _on_numbers(RULES[np.rint], float, number)
    raise Untraceable("rounds a Python float to decimals, which is done on its decimal digits")


def _extreme(function: Any, *arguments: Any, **options: Any) -> Any:
    items = list(arguments[0]) if len(arguments) == 1 else list(arguments)
    if (
        options
        or not is_symbolic(items)
        or not all(isinstance(x, (Value, *NUMBERS)) for x in items)
    ):
        return function(items, **options)
    if current_run.get().forks_at_once:
        # The result must be one of the items itself, for `is` to recognise it.
        return function(items)
    current_run.get().spend(len(items))
    items = [single(item) for item in items]
    types: Types = frozenset().union(*map(types_of, items))
    require_real(promote(types))
    return Symbol(reduce(partial(apply, function.__name__), map(node_of, items)), types)


replaces(min, always=True)(partial(_extreme, min))
replaces(max, always=True)(partial(_extreme, max))


@replaces(np.sort)
def _sort(a: Any) -> Any:
    """Odd-even transposition sort, whose comparisons do not depend on the values."""
    if as_array(a).entries.ndim != 1:
        raise Untraceable("sorts a matrix")
    items = list(as_array(a))
    for sweep in range(len(items)):
        for i in range(sweep % 2, len(items) - 1, 2):
            pair = items[i : i + 2]
            items[i : i + 2] = call_library(np.fmin, *pair), call_library(np.maximum, *pair)
    return as_array(items)
