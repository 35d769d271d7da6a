"""The instants at which a function of time has a corner or a jump."""

import math

import numpy as np

from stateloop.expressions.affine import affine_forms
from stateloop.expressions.branches import CHOICES, branch, on_branches, switches
from stateloop.expressions.graph import Graph
from stateloop.expressions.nodes import Node, evaluate, in_order, variable
from stateloop.matrices import EPS, Array

# A function with more, such as floor(1e9·t), is left to the solver's error control.
_MOST_INSTANTS = 10_000
# The branches after an instant are read this much later, relative to the times of the run.
_JUST_AFTER = 64 * EPS


def switching_times(graph: Graph, start: float, end: float) -> Array:
    """Those between start and end at which it switches on something piecewise linear in t alone."""
    t = variable("t")
    of_time: set[Node] = set()
    for node in graph.steps:
        if node is t or (
            node.kind not in ("variable", "call") and of_time.issuperset(node.operands)
        ):
            of_time.add(node)
    nodes = [node for node in switches(graph) if node in of_time]
    steps, surfaces = in_order(nodes), [_surface(node) for node in nodes]
    found, later = [float(start)], _JUST_AFTER * max(abs(start), abs(end))
    while nodes and found[-1] < end:
        if len(found) > _MOST_INSTANTS:
            return np.zeros(0)
        now = found[-1] + later
        values = evaluate(steps, {"t": [now]})
        branches = {node: branch(node, values) for node in nodes}
        times = [
            (level - line.offset) / line.slopes[t]
            for node, line in zip(nodes, affine_forms(on_branches(surfaces, branches)), strict=True)
            if line is not None and line.slopes.get(t)
            for level in _levels(node, branches[node])
        ]
        found.append(min((time for time in times if time > now), default=math.inf))
    return np.array(found[1:-1])


def _surface(node: Node) -> Node:
    """The quantity on which a node switches."""
    if node.kind in ("lt", "le", "eq", *CHOICES):
        return node.operands[0] - node.operands[1]
    return node.operands[0] / node.operands[1] if node.kind == "mod" else node.operands[0]


def _levels(node: Node, taken: float) -> tuple[float, ...]:
    """The values of that quantity at which this branch ends."""
    match node.kind:
        case "interp":
            return tuple(node.data.x[max(int(taken) - 1, 0) : int(taken) + 1])
        case "floor" | "mod":
            return taken, taken + 1
        case "ceil":
            return taken - 1, taken
        case "rint":
            return taken - 0.5, taken + 0.5
    return (0.0,)
