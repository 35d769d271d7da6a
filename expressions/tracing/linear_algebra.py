"""Norms, determinants and linear equations on symbols."""

import math
from functools import cache, partial, reduce
from typing import Any

import numpy as np
from scipy import linalg

from stateloop.expressions.nodes import ONE, ZERO, Node, apply
from stateloop.expressions.tracing.arrays import cast
from stateloop.expressions.tracing.elementwise import FLOAT, where
from stateloop.expressions.tracing.library import call_library, replaces
from stateloop.expressions.tracing.paths import current_run
from stateloop.expressions.tracing.reasons import Untraceable
from stateloop.expressions.tracing.values import (
    ATTRIBUTES,
    TracedArray,
    as_array,
    concrete,
    is_symbolic,
    node_of,
    wrap,
)

# With its choice of pivots, elimination of this order takes about 2,000 nodes.
MAX_ORDER = 8

_nodes_of = np.frompyfunc(node_of, 1, 1)


@replaces(np.linalg.norm, linalg.norm)
def _norm(x: Any, ord: Any = None, axis: int | None = None, keepdims: bool = False) -> Any:
    x = call_library(np.asarray, x, float)
    over = {"axis": axis, "keepdims": keepdims}
    of_vectors = x.ndim == 1 or isinstance(axis, int)
    if ord is None or ord == (2 if of_vectors else "fro"):
        return call_library(np.sqrt, (x * x).sum(**over))
    if not of_vectors or ord == 0:
        raise Untraceable(f"takes the {ord}-norm, which is not traced")
    if abs(ord) == math.inf:
        return call_library(np.max if ord > 0 else np.min, abs(x), **over)
    return (abs(x) ** ord).sum(**over) ** (1 / ord)


@replaces(np.linalg.det, linalg.det)
def _determinant(a: Any) -> Any:
    rows = _square(a)

    # Laplace's expansion needs no pivots, so the result is smooth and holds where it is zero.
    @cache
    def minor(columns: tuple[int, ...]) -> Node:
        total = ZERO if columns else ONE
        for k, column in enumerate(columns):
            term = rows[-len(columns), column] * minor(columns[:k] + columns[k + 1 :])
            total = total - term if k % 2 else total + term
        return total

    return wrap(minor(tuple(range(len(rows)))), FLOAT)


@replaces(np.linalg.solve, linalg.solve)
def _solve(a: Any, b: Any) -> TracedArray:
    a, b = as_array(a), cast(as_array(b), float)
    if b.entries.ndim not in (1, 2) or a.entries.shape != (len(b), len(b)):
        raise Untraceable("solves equations whose shapes do not fit")
    right = _nodes_of(np.asarray(b.entries)).reshape(len(b), -1)
    current_run.get().spend(2 * len(b) * right.size)
    if not is_symbolic(a):
        order, L, U = linalg.lu(concrete(a).astype(float, casting="safe"), p_indices=True)
        forward = _substitute_back(L[::-1, ::-1], right[np.argsort(order)][::-1])[::-1]
        solution = _substitute_back(U, forward)
    elif len(b) == 2:
        # Cramer's rule is forward stable at this order, and has no pivot to switch.
        (p, q), (r, s) = _square(a)
        solution = np.array([right[0] * s - right[1] * q, right[1] * p - right[0] * r])
        solution /= p * s - q * r
    else:
        rows = _eliminate(np.hstack([_square(a), right]))
        solution = _substitute_back(rows[:, : len(b)], rows[:, len(b) :])
    return TracedArray(solution.reshape(b.entries.shape).view(type(b.entries)), FLOAT)


@replaces(np.linalg.inv)
def _inverse(a: Any) -> TracedArray:
    entries = as_array(a).entries
    return _solve(a, np.eye(len(entries)).view(type(entries)))


@replaces(linalg.inv)
def _inverse_as_array(a: Any) -> TracedArray:
    return _inverse(call_library(np.asarray, a))


@replaces(np.linalg.matrix_power)
def _matrix_power(a: Any, n: int) -> Any:
    factor = _inverse(a) if n < 0 else as_array(a)
    if n == 0:
        raise Untraceable("raises a matrix to the power 0")
    return _chain([factor] * abs(n))


@replaces(np.linalg.multi_dot)
def _chain(arrays: Any) -> Any:
    return reduce(partial(call_library, np.dot), arrays)


def _square(a: Any) -> Any:
    entries = np.asarray(as_array(a).entries)
    if entries.ndim != 2 or len(entries) != len(entries.T) or len(entries) > MAX_ORDER:
        raise Untraceable(f"needs a square matrix of order {MAX_ORDER} or less to be traced")
    current_run.get().spend(len(entries) ** 3)
    return _nodes_of(entries)


def _eliminate(rows: Any) -> Any:
    """Gaussian elimination with partial pivoting, in which each exchange of rows is a `where`."""
    for k in range(len(rows)):
        below = [i for i in range(k + 1, len(rows)) if rows[i, k] is not ZERO]
        for i in below:
            larger = apply("lt", apply("abs", rows[k, k]), apply("abs", rows[i, k]))
            for j in range(k, rows.shape[1]):
                upper, lower = rows[k, j], rows[i, j]
                rows[k, j], rows[i, j] = where(larger, lower, upper), where(larger, upper, lower)
        for i in below:
            rows[i, k + 1 :] -= rows[k, k + 1 :] * (rows[i, k] / rows[k, k])
    return rows


def _substitute_back(U: Any, right: Any) -> Any:
    solution = right.copy()
    for i in reversed(range(len(U))):
        for j in range(i + 1, len(U)):
            solution[i] -= solution[j] * node_of(U[i, j])
        solution[i] /= node_of(U[i, i])
    return solution


ATTRIBUTES.update(I=partial(call_library, np.linalg.inv))
