"""The zeros and extrema of an expression in t alone, all found at once."""

from typing import Any

import numpy as np

from stateloop.expressions.nodes import Node, in_order
from stateloop.expressions.operations import OPERATIONS
from stateloop.matrices import Array

# It is sampled in this many steps, and so may have about a fifth as many extrema.
_SAMPLES = 2**16
# This many halvings narrow one such step to the rounding of t.
_HALVINGS = 40
_ON_ARRAYS = {"min": np.minimum, "max": np.maximum, "where": np.where}


def extrema(node: Node, start: float, end: float) -> Array:
    """The rising times between start and end at which it has a peak or a trough."""
    steps, t = in_order([node]), np.linspace(start, end, _SAMPLES + 1)
    rising = np.sign(np.diff(_values(steps, t)))
    turns = np.flatnonzero(rising[:-1] * rising[1:] < 0)
    low, high = t[turns], t[turns + 2]
    for _ in range(_HALVINGS if turns.size else 0):
        middle, beside = (low + high) / 2, (high - low) / 100
        slope = _values(steps, middle + beside) - _values(steps, middle - beside)
        is_before = slope * rising[turns] > 0
        low, high = (
            np.where(is_before, middle - beside, low),
            np.where(is_before, high, middle + beside),
        )
    return np.sort((low + high) / 2)


def zeros(node: Node, start: float, end: float) -> Array:
    """The rising times at which it changes sign, also twice between two samples."""
    steps = in_order([node])
    t = np.union1d(np.linspace(start, end, _SAMPLES + 1), extrema(node, start, end))
    positive = _values(steps, t) > 0
    changes = np.flatnonzero(positive[:-1] != positive[1:])
    low, high = t[changes], t[changes + 1]
    for _ in range(_HALVINGS if changes.size else 0):
        middle = (low + high) / 2
        is_before = (_values(steps, middle) > 0) == positive[changes]
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    # A zero at the very start is no event within the run.
    return np.asarray(high[(low > start) & (high < end)])


def _values(steps: list[Node], t: Array) -> Array:
    values: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in steps:
            operands = [values[operand] for operand in node.operands]
            if not operands:
                values[node] = t if node.kind == "variable" else node.data
            elif node.kind == "interp":
                values[node] = np.interp(operands[0], node.data.x, node.data.y)
            else:
                function: Any = _ON_ARRAYS.get(node.kind, OPERATIONS[node.kind].evaluate)
                values[node] = np.asarray(function(*operands), dtype=float)
    # NaN and ∞ become finite, so that their differences raise no warning.
    result: Array = np.broadcast_to(values[steps[-1]], t.shape)
    return np.asarray(np.nan_to_num(result, posinf=1e300, neginf=-1e300))
