"""What is known of a value's range, which spares paths that no argument can take."""

import math
import operator

from stateloop.expressions.nodes import Node, in_order


def bounds(whole_number: Node) -> tuple[float, float]:
    """The least and the greatest value that it can have."""
    found: dict[Node, tuple[float, float]] = {}
    for node in in_order([whole_number]):
        match node.kind, [found[operand] for operand in node.operands]:
            case "constant", _:
                found[node] = node.data, node.data
            case "lt" | "le" | "eq", _:
                found[node] = 0, 1
            case "sign", _:
                found[node] = -1, 1
            case "add", [(a, b), (c, d)]:
                found[node] = a + c, b + d
            case "sub", [(a, b), (c, d)]:
                found[node] = a - d, b - c
            case "min" | "minimum", [(a, b), (c, d)]:
                found[node] = min(a, c), min(b, d)
            case "max" | "maximum", [(a, b), (c, d)]:
                found[node] = max(a, c), max(b, d)
            case "where", [_, (a, b), (c, d)]:
                found[node] = min(a, c), max(b, d)
            case "mod", [_, (c, d)] if c > 0:
                # The remainder of one whole number by another stays below the divisor.
                found[node] = 0, d - 1 if node is whole_number else d
            case "floor" | "ceil" | "rint", [(a, b)] if math.isfinite(b - a):
                found[node] = math.floor(a), math.ceil(b)
            case _:
                found[node] = -math.inf, math.inf
    return found[whole_number]


def implied(earlier: Node, outcome: bool, test: Node) -> bool | None:
    """What one bound on a value says about another. It must hold for a NaN too."""
    known, asked = _as_limit(earlier), _as_limit(test)
    if known is None or asked is None or known[0] is not asked[0]:
        return None
    (_, side, reach), (_, asked_side, asked_reach) = known, asked
    if side == asked_side:
        follows = operator.ge if outcome else operator.le
        return outcome if follows(asked_reach, reach) else None
    gap = reach[0] + asked_reach[0]
    disjoint = gap < 0 or (gap == 0 and not (reach[1] and asked_reach[1]))
    return False if outcome and disjoint else None


def _as_limit(test: Node) -> tuple[Node, int, tuple[float, bool]] | None:
    """The test as ±value < limit: the value, the sign, the limit and whether it may be reached."""
    if test.kind in ("lt", "le"):
        left, right = test.operands
        if right.kind == "constant":
            return left, 1, (right.data, test.kind == "le")
        if left.kind == "constant":
            return right, -1, (-left.data, test.kind == "le")
    return None
