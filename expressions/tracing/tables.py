"""Polynomials and look-up tables."""

from functools import reduce
from typing import Any

import numpy as np

from stateloop.expressions.nodes import Node, Table, apply, interp
from stateloop.expressions.tracing.arrays import cast
from stateloop.expressions.tracing.elementwise import FLOAT, INTEGER, where
from stateloop.expressions.tracing.library import call_library, replaces
from stateloop.expressions.tracing.paths import current_run
from stateloop.expressions.tracing.reasons import Untraceable
from stateloop.expressions.tracing.values import as_array, broadcast, concrete, is_symbolic, node_of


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


@replaces(np.digitize)
def _digitize(x: Any, bins: Any, right: bool = False) -> Any:
    return _searchsorted(bins, x, "left" if right else "right")


@replaces(np.interp)
def _interp(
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
