"""Handles, ports and the expressions that can be written with them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stateloop import matrices
from stateloop.blocks.block import Block
from stateloop.blocks.routing import Select, index_text
from stateloop.errors import WiringError
from stateloop.matrices import Array
from stateloop.wording import suggestion


class Signal:
    """Something that can stand at the start of a wire."""

    # NumPy then leaves `matrix @ signal` to us.
    __array_ufunc__ = None
    # Without this, Python would iterate for ever through __getitem__.
    __iter__ = None

    def __getitem__(self, indices: Any) -> "Signal":
        return Applied(Select(indices), self)

    def __add__(self, other: Any) -> "Signal":
        return _sum(self, "+", other)

    def __radd__(self, other: Any) -> "Signal":
        # The built-in sum() starts from the integer 0.
        return self if isinstance(other, int) and other == 0 else _sum(other, "+", self)

    def __sub__(self, other: Any) -> "Signal":
        return _sum(self, "-", other)

    def __rsub__(self, other: Any) -> "Signal":
        return _sum(other, "-", self)

    def __neg__(self) -> "Signal":
        return Total((("-", self),))

    def __pos__(self) -> "Signal":
        return self

    def __mul__(self, factor: Any) -> "Signal":
        array = _factor(factor)
        if array.ndim > 1 and array.size > 1:
            raise WiringError(
                "* scales each entry of a signal. For a matrix, write matrix @ signal."
            )
        return Scaled(np.diag(array) if array.size > 1 else array.reshape(()), self)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "Signal":
        array = _factor(divisor)
        if not array.all():
            raise WiringError("A signal cannot be divided by zero.")
        return self * (1 / array)

    def __rmatmul__(self, matrix: Any) -> "Signal":
        return Scaled(_factor(matrix), self)

    def __matmul__(self, matrix: Any) -> "Signal":
        return Scaled(_factor(matrix).T, self)


class Handle(Signal):
    """A block in one diagram. Its attributes are the block's ports."""

    def __init__(self, owner: object, name: str, block: Block) -> None:
        self._owner, self._name = owner, name
        self._ports = (*block.outputs, *block.inputs)

    def __getattr__(self, port: str) -> "Terminal":
        if port.startswith("_"):
            raise AttributeError(port)
        if port not in self._ports:
            raise UnknownPort(f"{self._name} has no port {port!r}. {suggestion(port, self._ports)}")
        return Terminal(self, port)

    def __dir__(self) -> list[str]:
        return list(self._ports)

    def __repr__(self) -> str:
        return self._name


class UnknownPort(WiringError, AttributeError):
    """A wiring mistake that `hasattr` understands too."""


@dataclass(frozen=True, eq=False)
class Terminal(Signal):
    """One port of a handle."""

    handle: Handle
    port: str

    def __repr__(self) -> str:
        return f"{self.handle}.{self.port}"


@dataclass(frozen=True, eq=False)
class Applied(Signal):
    """Some entries of a signal."""

    block: Select
    operand: Any

    def __repr__(self) -> str:
        return f"{self.operand}[{index_text(self.block.indices)}]"


@dataclass(frozen=True, eq=False)
class Scaled(Signal):
    """A number or a matrix times a signal."""

    factor: Array
    operand: Any


@dataclass(frozen=True, eq=False)
class Total(Signal):
    """Signals, each with its sign."""

    terms: tuple[tuple[str, Any], ...]


def _sum(left: Any, sign: str, right: Any) -> Total:
    terms: tuple[tuple[str, Any], ...] = (("+", left),)
    # A sum of two may be wired elsewhere too, so it stays a block. A running sum grows in place.
    if isinstance(left, Total) and (len(left.terms) != 2 or isinstance(left.terms[0][1], Total)):
        terms = left.terms
    return Total((*terms, (sign, list(right) if isinstance(right, list) else right)))


def _factor(value: Any) -> Array:
    if isinstance(value, Signal | Block):
        raise WiringError(
            "Two signals or blocks cannot be multiplied in an expression. "
            "To send a signal through a block, connect it to the block."
        )
    factor = matrices.finite_array(value, "The factor", error=WiringError)
    if not factor.size:
        raise WiringError("The factor is empty.")
    return factor
