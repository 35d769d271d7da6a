"""Callable objects whose meaning is known, though their code cannot be traced."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from stateloop.expressions.graph import Graph, variables
from stateloop.expressions.nodes import rewrite
from stateloop.expressions.tracing.elementwise import FLOAT
from stateloop.expressions.tracing.library import call_library, replaces
from stateloop.expressions.tracing.paths import current_run
from stateloop.expressions.tracing.reasons import Untraceable
from stateloop.expressions.tracing.values import TracedArray, as_array, node_of


def traced_equivalent(target: Any) -> Callable[..., Any] | None:
    kind = type(target)
    if kind is Graph:
        return partial(_substitute, target)
    if kind is np.vectorize and not (target.excluded or target.signature):
        return _vectorize(current_run.get().translate(target.pyfunc), target.otypes)
    if kind is np.poly1d:
        return partial(call_library, np.polyval, target.coeffs)
    return None


def _substitute(graph: Graph, *arguments: Any) -> TracedArray:
    if graph.reasons:
        raise Untraceable(f"calls a function in which {graph.reasons[0]}")
    arrays = [as_array(argument).entries for argument in arguments]
    if [a.size for a in arrays] != [1 if size is None else size for _, size in graph.signature]:
        raise Untraceable("calls a function with arguments of the wrong sizes")
    current_run.get().spend(len(graph.steps))
    given = (node_of(entry) for array in arrays for entry in array.flat)
    replacements = dict(zip(variables(graph.signature), given, strict=True))
    outputs = rewrite(graph.outputs, lambda node, _: replacements.get(node))
    return TracedArray(np.array(outputs, dtype=object), FLOAT)


@replaces(np.vectorize, always=True)
def _vectorize(pyfunc: Any, otypes: Any = None) -> Callable[..., Any]:
    def each(*arguments: Any) -> Any:
        arrays = [as_array(argument) for argument in arguments]
        points = np.broadcast(*(array.entries for array in arrays))
        columns = [call_library(np.broadcast_to, a, points.shape).ravel().tolist() for a in arrays]
        results = [pyfunc(*point) for point in zip(*columns, strict=True)]
        # NumPy casts every result to the type of the first, unless it is told another.
        dtype = otypes[0] if otypes else as_array(results[0]).dtype
        return call_library(np.array, results, dtype).reshape(points.shape)

    return each
