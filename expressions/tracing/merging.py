"""Joining the results of two branches, with the `where` as close to their difference as can be."""

from collections.abc import Callable

from stateloop.expressions.nodes import ONE, ZERO, Node, apply, make

# Deeper differences get a plain `where`, which keeps the recursion well inside Python's limit.
_MAX_DEPTH = 100
_NEUTRAL = {"add": ZERO, "sub": ZERO, "mul": ONE}


class Merger:
    """Turns where(c, f(a, z), f(b, z)) into f(where(c, a, b), z).

    Without this, n independent branches would leave 2ⁿ copies of what follows them.
    """

    def __init__(self, spend: Callable[[int], None]) -> None:
        self._spend = spend
        self._merged: dict[tuple[Node, Node, Node], Node] = {}

    def merge(self, test: Node, yes: Node, no: Node, depth: int = 0) -> Node:
        if yes is no:
            return yes
        if (key := (test, yes, no)) not in self._merged:
            self._spend(1)
            factored = self._factor(test, yes, no, depth + 1) if depth < _MAX_DEPTH else None
            self._merged[key] = factored or apply("where", test, yes, no)
        return self._merged[key]

    def _factor(self, test: Node, yes: Node, no: Node, depth: int) -> Node | None:
        if padded := _written_like(yes, no):
            model, first, second = no, padded, no.operands
        elif padded := _written_like(no, yes):
            model, first, second = yes, yes.operands, padded
        elif yes.operands and (yes.kind, yes.data) == (no.kind, no.data):
            model, first, second = yes, yes.operands, no.operands
        else:
            return None
        differs = [a is not b for a, b in zip(first, second, strict=True)]
        # The derivative by a varying exponent needs the logarithm of a base that may be negative.
        if sum(differs) != 1 or (model.kind == "pow" and differs[1]):
            return None
        operands = (self.merge(test, a, b, depth) for a, b in zip(first, second, strict=True))
        return make(model.kind, tuple(operands), model.data)


def _written_like(node: Node, model: Node) -> tuple[Node, ...] | None:
    """The operands that write a as a + 0, where the model is a + b."""
    if neutral := _NEUTRAL.get(model.kind):
        if model.operands[0] is node:
            return node, neutral
        if model.operands[1] is node and model.kind != "sub":
            return neutral, node
    return None
