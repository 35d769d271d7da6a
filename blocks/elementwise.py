"""The block that an expression such as a * b or np.sin(a) adds to a diagram."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from stateloop import matrices
from stateloop.blocks.block import Block, Widths
from stateloop.blocks.equations import Nonlinear
from stateloop.blocks.symbol import Symbol, value_text
from stateloop.errors import WiringError
from stateloop.matrices import Array
from stateloop.timebase import TimeBase
from stateloop.wording import count, listing

_INFIX = {
    "multiply": "*",
    "divide": "/",
    "power": "**",
    "remainder": "%",
    "floor_divide": "//",
    "equal": "==",
    "not_equal": "!=",
    "logical_and": "&",
    "logical_or": "|",
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
}
_TYPESET = {" * ": " × ", " ** ": "^", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_SYMBOLS = {"u1 * u2": "×", "u ** 2": "u²", "u ** 3": "u³", "abs(u)": "|u|", "sqrt(u)": "√u"}


class Elementwise(Block):
    """One of NumPy's functions, entry by entry. An operand of one entry serves for all.

    Parameters
    ----------
    operation : str
        The name of a universal function, or "where".
    operands : list
        Numbers, and None in the place of each input. The inputs are ``u``, or ``u1``, ``u2``….
    """

    def __init__(self, operation: str, operands: Sequence[Any]) -> None:
        self.operation, needed = operation, arity(operation)
        if needed is None:
            raise WiringError(f"{operation!r} is none of NumPy's elementwise functions.")
        self.operands = tuple(
            None
            if x is None
            else matrices.vector(x, f"An operand of {operation}", error=WiringError)
            for x in operands
        )
        wires = sum(x is None for x in self.operands)
        if len(self.operands) != needed or not wires:
            raise WiringError(f"{operation} takes {count(needed, 'operand')}, and a signal is one.")
        self.inputs = ("u",) if wires == 1 else tuple(f"u{i + 1}" for i in range(wires))

    def widths(self, known: Widths) -> Widths:
        given = [len(x) for x in self.operands if x is not None]
        given += [known[port] for port in self.inputs if port in known]
        missing, wide = [port for port in self.inputs if port not in known], set(given) - {1}
        if len(wide) > 1:
            raise WiringError(
                f"the operands are {listing(sorted(wide))} wide, and must agree or be 1."
            )
        if wide or not missing:
            return {"y": max(given)}
        if "y" in known and (known["y"] == 1 or len(missing) == 1):
            return dict.fromkeys(missing, known["y"])
        return {}

    def equations(self, widths: Widths, dt: TimeBase) -> Nonlinear:
        sizes = [widths[port] for port in self.inputs]
        return Nonlinear(partial(_apply, getattr(np, self.operation), self.operands, sizes))

    def symbol(self, dt: TimeBase) -> Symbol:
        text = self.text(self.inputs)
        text = _SYMBOLS.get(text, text)
        for typed, typeset in _TYPESET.items():
            text = text.replace(typed, typeset)
        return Symbol(text)

    def text(self, wires: Sequence[str]) -> str:
        """The expression, with these names for its inputs."""
        names = iter(wires)
        operands = [next(names) if x is None else value_text(x) for x in self.operands]
        if self.operation in _INFIX:
            return f" {_INFIX[self.operation]} ".join(operands)
        return f"{self.operation.replace('absolute', 'abs')}({', '.join(operands)})"


def arity(operation: str) -> int | None:
    """How many operands one of NumPy's elementwise functions takes. None for any other name."""
    if operation == "where":
        return 3
    function = vars(np).get(operation)
    is_elementwise = isinstance(function, np.ufunc) and not function.signature
    return function.nin if is_elementwise and function.nout == 1 else None  # type: ignore[union-attr]


def _apply(
    function: Any, operands: Sequence[Array | None], sizes: list[int], t: float, x: Array, u: Array
) -> Any:
    values, start, wires = [], 0, iter(sizes)
    for operand in operands:
        values.append(u[start : (start := start + next(wires))] if operand is None else operand)
    return function(*values)
