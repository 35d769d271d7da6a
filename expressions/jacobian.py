"""The Jacobian of a graph at a point, or the reason why it has none."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stateloop.errors import DesignError
from stateloop.expressions.branches import branch, on_branches, switches
from stateloop.expressions.derivatives import gradients
from stateloop.expressions.differences import central_difference
from stateloop.expressions.graph import Graph
from stateloop.expressions.nodes import Node, evaluate, in_order
from stateloop.matrices import Array

# A switching surface this near the point, relative to the point's size or to 1, passes through it.
_BESIDE = 1e-10
# The slopes on the two sides of a surface are one if they differ by less than this share.
_SAME_SLOPE = 1e-9


class Jacobian(NamedTuple):
    """`faults` says for each column that does not exist, and so is zero, why not."""

    matrix: Array
    faults: dict[int, str]

    def checked(self) -> Array:
        """The matrix, if all of it exists."""
        for fault in self.faults.values():
            raise DesignError(fault)
        return self.matrix


def jacobian(
    graph: Graph, point: Array, along: Iterable[int] | None = None, origin: Array | None = None
) -> Jacobian:
    """Of a graph with one argument. With `along`, the other columns are left zero.

    It is exact, but for the entries that the formulas leave open, as 0·∞ or in an opaque call. Those
    come from differences, with steps that fit the absolute values, origin + point.
    """
    columns = tuple(range(len(point)) if along is None else along)
    zero = np.zeros(len(point)) if origin is None else origin
    J, faults = _jacobian(graph, tuple(point.tolist()), columns, tuple(zero.tolist()))
    return Jacobian(J.copy(), dict(faults))


@lru_cache(maxsize=32)
def _jacobian(
    graph: Graph, at: tuple[float, ...], columns: tuple[int, ...], zero: tuple[float, ...]
) -> Jacobian:
    ((name, _),), point, origin = graph.signature, np.array(at), np.array(zero)
    nodes = switches(graph)
    steps = in_order(nodes)
    pieces: dict[tuple[float, ...], tuple[Array, Array]] = {}

    def piece(near: Array) -> tuple[Array, Array]:
        """The value and the slopes at the point, by the formulas that hold at another."""
        values = evaluate(steps, {name: near.tolist()})
        taken = tuple(branch(node, values) for node in nodes)
        if taken not in pieces:
            outputs = on_branches(graph.outputs, dict(zip(nodes, taken, strict=True)))
            pieces[taken] = _value_and_slopes(outputs, name, point)
        return pieces[taken]

    value, J, faults = piece(point)[0], np.zeros((len(graph.outputs), len(point))), {}
    for column in columns:
        step = _BESIDE * max(abs(point[column] + origin[column]), 1)
        move = step * (np.arange(len(point)) == column)
        (after, right), (before, left) = piece(point + move), piece(point - move)
        right, left = right[:, column], left[:, column]
        with np.errstate(all="ignore"):
            size = np.abs(right) + np.abs(left)
            is_open = ~np.isfinite(size + value + after + before)
            gap = np.maximum(np.abs(after - value), np.abs(before - value))
            jumps = gap > _BESIDE * np.abs(value) + step * size
            kinks = np.abs(right - left) > _SAME_SLOPE * size
        try:
            if (jumps & ~is_open).any():
                raise DesignError("it has no finite slope there")
            if (kinks & ~is_open).any():
                raise DesignError("it has a kink there")
            J[:, column] = right
            if is_open.any():
                rows = graph.with_outputs(graph.outputs[i] for i in np.flatnonzero(is_open))
                J[is_open, column] = central_difference(rows, point, column, origin)
        except DesignError as fault:
            J[:, column], faults[column] = 0, str(fault)
    return Jacobian(J, faults)


def _value_and_slopes(outputs: tuple[Node, ...], name: str, point: Array) -> tuple[Array, Array]:
    rows, steps = _derivatives(outputs)
    values = evaluate(steps, {name: point.tolist()})
    J = np.zeros((len(outputs), len(point)))
    for row, gradient in enumerate(rows):
        for variable, slope in gradient.items():
            J[row, variable.data[1]] = values[slope]
    # Adding zero turns −0 into 0.
    return np.array([values[node] for node in outputs]), J + 0.0


@lru_cache(maxsize=32)
def _derivatives(outputs: tuple[Node, ...]) -> tuple[list[dict[Node, Node]], list[Node]]:
    rows = gradients(outputs)
    return rows, in_order([*outputs, *(slope for row in rows for slope in row.values())])
