"""The instants at which a function of time has a corner, a jump or a narrow peak."""

import math

import numpy as np

from stateloop.expressions.affine import affine_forms
from stateloop.expressions.branches import CHOICES, branch, on_branches, switches
from stateloop.expressions.graph import Graph
from stateloop.expressions.nodes import Node, evaluate, in_order, variable
from stateloop.expressions.roots import extrema, zeros
from stateloop.matrices import EPS, Array

# A function with more, such as floor(1e9·t), is left to the solver's error control.
_MOST_INSTANTS = 10_000
_STEPS, _BELLS = ("tanh", "erf", "atan", "exp"), ("exp", "cosh", "div")
# The branches after an instant are read this much later, relative to the times of the run.
_JUST_AFTER = 64 * EPS


def switching_times(graph: Graph, start: float, end: float) -> Array:
    """Those between start and end at which something that depends on t alone changes sharply.

    A solver that stops at each cannot step over a pulse, however short that is.
    """
    t = variable("t")
    of_time: set[Node] = set()
    for node in graph.steps:
        if node is t or (
            node.kind not in ("variable", "call") and of_time.issuperset(node.operands)
        ):
            of_time.add(node)
    corners, curved = _corners([node for node in switches(graph) if node in of_time], start, end)
    found = [corners, *(zeros(surface, start, end) for surface in curved)]
    for node in graph.steps:
        # A smooth step is centred on the zero of its argument, and a bell on an extremum.
        if node.kind in _STEPS and node in of_time:
            found.append(zeros(node.operands[0], start, end))
        if node.kind in _BELLS and node.operands[-1] in of_time and node.operands[-1].operands:
            found.append(extrema(node.operands[-1], start, end))
    return np.unique(np.concatenate([times for times in found if len(times) <= _MOST_INSTANTS]))


def _corners(nodes: list[Node], start: float, end: float) -> tuple[Array, list[Node]]:
    """The exact instants of the switches on straight lines, and the surfaces that are curved."""
    t = variable("t")
    curved: dict[Node, None] = {}
    steps, surfaces = in_order(nodes), [_surface(node) for node in nodes]
    found, later = [float(start)], _JUST_AFTER * max(abs(start), abs(end))
    while nodes and found[-1] < end:
        if len(found) > _MOST_INSTANTS:
            return np.zeros(0), []
        now = found[-1] + later
        values = evaluate(steps, {"t": [now]})
        branches = {node: branch(node, values) for node in nodes}
        lines = affine_forms(on_branches(surfaces, branches))
        curved |= {
            surface: None for surface, line in zip(surfaces, lines, strict=True) if line is None
        }
        times = [
            (level - line.offset) / line.slopes[t]
            for node, line in zip(nodes, lines, strict=True)
            if line is not None and line.slopes.get(t)
            for level in _levels(node, branches[node])
        ]
        found.append(min((time for time in times if time > now), default=math.inf))
    return np.array(found[1:-1]), list(curved)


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
