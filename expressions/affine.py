"""The outputs of a graph that a matrix can give."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from stateloop.expressions.nodes import Node, in_order


class Affine(NamedTuple):
    """offset + Σ slope·variable."""

    slopes: dict[Node, float]
    offset: float


def affine_forms(outputs: Sequence[Node]) -> list[Affine | None]:
    """For each output its finite coefficients, or None if it is not affine in the variables."""
    forms: dict[Node, Affine | None] = {}
    for node in in_order(outputs):
        operands = [form for operand in node.operands if (form := forms[operand]) is not None]
        form = _form(node, operands) if len(operands) == len(node.operands) else None
        finite = form is not None and math.isfinite(form.offset + sum(form.slopes.values()))
        forms[node] = form if finite else None
    return [forms[node] for node in outputs]


def _form(node: Node, operands: list[Affine]) -> Affine | None:
    match node.kind, operands:
        case "constant", []:
            return Affine({}, node.data)
        case "variable", []:
            return Affine({node: 1.0}, 0.0)
        case "add", [a, b]:
            return _sum(a, b)
        case "sub", [a, b]:
            return _sum(a, _times(-1, b))
        case "neg", [a]:
            return _times(-1, a)
        case "mul", [a, b] if not (a.slopes and b.slopes):
            return _times(b.offset, a) if a.slopes else _times(a.offset, b)
        case "div", [a, b] if b.offset and not b.slopes:
            return Affine({v: s / b.offset for v, s in a.slopes.items()}, a.offset / b.offset)
    return None


def _sum(a: Affine, b: Affine) -> Affine:
    both = {variable: a.slopes.get(variable, 0) + slope for variable, slope in b.slopes.items()}
    return Affine(a.slopes | both, a.offset + b.offset)


def _times(factor: float, a: Affine) -> Affine:
    return Affine({v: factor * slope for v, slope in a.slopes.items()}, factor * a.offset)
