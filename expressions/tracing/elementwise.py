"""NumPy's ufuncs in terms of the graph's operations, and the types of their results."""

import math
import operator
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import product
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from stateloop.expressions.nodes import ONE, ZERO, Node, apply, constant
from stateloop.expressions.operations import OPERATIONS
from stateloop.expressions.tracing.reasons import Untraceable, name_of

# The types that a value may have when the function runs on numbers: max(0, t) is an int or a float.
Types: TypeAlias = frozenset[type]
Rule: TypeAlias = Callable[..., Node]

FLOAT: Types = frozenset({np.float64})
INTEGER: Types = frozenset({np.int64})
BOOLEAN: Types = frozenset({np.bool_})
TRUTHS: Types = frozenset({bool, np.bool_})
REALS: Types = frozenset({float, int, np.float64, np.int64}) | TRUTHS

_TWO = constant(2)


def where(test: Node, yes: Node | float, no: Node | float) -> Node:
    return apply("where", test, yes, no)


def negation(test: Node) -> Node:
    return where(test, ZERO, ONE)


def truth(x: Node) -> Node:
    """1 where x is not zero."""
    return x if _is_truth(x, 8) else negation(apply("eq", x, ZERO))


def _is_truth(x: Node, depth: int) -> bool:
    if x.kind == "where" and depth:
        return all(_is_truth(branch, depth - 1) for branch in x.operands[1:])
    return x.kind in ("lt", "le", "eq") or x in (ZERO, ONE)


def truncate(x: Node) -> Node:
    return where(apply("lt", x, ZERO), apply("ceil", x), apply("floor", x))


def _power(x: Node, exponent: Node) -> Node:
    return x * x if exponent is _TWO else ONE if exponent is ZERO else apply("pow", x, exponent)


def _sign_bit(x: Node) -> Node:
    # The angle tells -0.0 from 0.0, which no comparison does.
    return apply("lt", apply("atan2", x, -1.0), ZERO)


def _log_of_sum_of_exponentials(a: Node, b: Node) -> Node:
    return apply("maximum", a, b) + apply("log1p", apply("exp", -apply("abs", a - b)))


def _ignoring_nan(name: str, a: Node, b: Node) -> Node:
    return where(apply("eq", a, a), apply(name, a, b), b)


RULES: dict[Any, Rule] = {
    **{
        operation.evaluate: partial(apply, name)
        for name, operation in OPERATIONS.items()
        if isinstance(operation.evaluate, np.ufunc)
    },
    np.positive: lambda x: x,
    np.conjugate: lambda x: x,
    np.fabs: partial(apply, "abs"),
    np.power: _power,
    np.float_power: _power,
    np.square: lambda x: x * x,
    np.reciprocal: lambda x: 1 / x,
    np.exp2: lambda x: apply("pow", _TWO, x),
    np.logaddexp: _log_of_sum_of_exponentials,
    np.trunc: truncate,
    # Python's 1 // 0.1 is 9, though 1 / 0.1 rounds to 10.
    np.floor_divide: lambda a, b: apply("rint", (a - apply("mod", a, b)) / b),
    np.fmod: lambda a, b: apply("sign", a) * apply("mod", apply("abs", a), apply("abs", b)),
    np.signbit: _sign_bit,
    np.copysign: lambda a, b: apply("abs", a) * where(_sign_bit(b), -1.0, ONE),
    np.heaviside: lambda x, at_zero: where(
        apply("eq", x, ZERO), at_zero, apply("maximum", apply("sign", x), ZERO)
    ),
    np.fmin: partial(_ignoring_nan, "min"),
    np.fmax: partial(_ignoring_nan, "max"),
    **dict.fromkeys((np.deg2rad, np.radians), lambda x: x * (math.pi / 180)),
    **dict.fromkeys((np.rad2deg, np.degrees), lambda x: x * (180 / math.pi)),
    np.greater: lambda a, b: apply("lt", b, a),
    np.greater_equal: lambda a, b: apply("le", b, a),
    np.not_equal: lambda a, b: negation(apply("eq", a, b)),
    np.isnan: lambda x: negation(apply("eq", x, x)),
    np.isinf: lambda x: apply("eq", apply("abs", x), math.inf),
    np.isfinite: lambda x: apply("lt", apply("abs", x), math.inf),
    np.logical_not: lambda x: negation(truth(x)),
    np.logical_and: lambda a, b: where(truth(a), truth(b), ZERO),
    np.logical_or: lambda a, b: where(truth(a), ONE, truth(b)),
    np.logical_xor: lambda a, b: negation(apply("eq", truth(a), truth(b))),
    special.expit: lambda x: 1 / (1 + apply("exp", -x)),
    special.logit: lambda x: apply("log", x / (1 - x)),
}

_ON_TRUTHS: dict[Any, Rule] = {
    np.add: RULES[np.logical_or],
    np.bitwise_or: RULES[np.logical_or],
    np.bitwise_and: RULES[np.logical_and],
    np.bitwise_xor: RULES[np.logical_xor],
    np.invert: RULES[np.logical_not],
}

UFUNC_OF_OPERATOR: dict[Any, np.ufunc] = {
    operator.add: np.add,
    operator.sub: np.subtract,
    operator.mul: np.multiply,
    operator.truediv: np.divide,
    operator.floordiv: np.floor_divide,
    operator.mod: np.mod,
    operator.pow: np.power,
    operator.and_: np.bitwise_and,
    operator.or_: np.bitwise_or,
    operator.xor: np.bitwise_xor,
    operator.lt: np.less,
    operator.le: np.less_equal,
    operator.gt: np.greater,
    operator.ge: np.greater_equal,
    operator.eq: np.equal,
    operator.ne: np.not_equal,
    operator.neg: np.negative,
    operator.pos: np.positive,
    operator.abs: np.absolute,
    operator.invert: np.invert,
}


@lru_cache(maxsize=1024)
def resolve(function: Any, *operands: Types) -> tuple[Rule, Types]:
    """The rule for an operator or ufunc, and the types of its result, found by trying it on ones."""
    ufunc = UFUNC_OF_OPERATOR.get(function, function)
    if ufunc is np.invert and operands != (BOOLEAN,):
        raise Untraceable("applies ~ to what may be an integer or a Python bool")
    types = frozenset(type(function(*(kind(1) for kind in kinds))) for kinds in product(*operands))
    require_real(types)
    if ufunc in _ON_TRUTHS and types & TRUTHS:
        if not types <= TRUTHS:
            raise Untraceable("combines truth values, which NumPy and Python do differently")
        return _ON_TRUTHS[ufunc], types
    if ufunc not in RULES or (ufunc is np.reciprocal and types != FLOAT):
        raise Untraceable(f"applies {name_of(ufunc)}, which a graph has no operation for")
    # An int to a negative power is a float.
    return RULES[ufunc], types | {float} if ufunc is np.power and int in types else types


@lru_cache(maxsize=256)
def promote(*operands: Types) -> Types:
    """The types of an array that holds all of these."""
    types = BOOLEAN if operands else FLOAT
    for others in operands:
        types = frozenset(np.result_type(a, b).type for a in types for b in others)
    return types


def require_real(types: Types) -> None:
    if others := sorted(kind.__name__ for kind in types - REALS):
        raise Untraceable(f"computes in {others[0]}, and a graph only in float64")
