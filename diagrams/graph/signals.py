"""Handles, ports and the expressions that can be written with them."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from stateloop import matrices
from stateloop.blocks.block import Block
from stateloop.blocks.elementwise import Elementwise, arity
from stateloop.blocks.function import Function
from stateloop.blocks.gains import Gain
from stateloop.blocks.limiters import Saturation
from stateloop.blocks.routing import Select, index_text
from stateloop.errors import WiringError
from stateloop.matrices import Array
from stateloop.wording import suggestion

# Elementwise, though they are no universal functions.
_OF_ONE_SIGNAL = (np.interp, np.polyval, np.sinc, np.round, np.around)


class Signal:
    """Something that can stand at the start of a wire."""

    # Without this, Python would iterate for ever through __getitem__.
    __iter__ = None

    def __getitem__(self, indices: Any) -> "Signal":
        return Applied(Select(indices), (self,))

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
        if _is_wire(factor):
            return _elementwise("multiply", self, factor)
        array = _factor(factor)
        if array.ndim > 1 and array.size > 1:
            raise WiringError(
                "* scales each entry of a signal. For a matrix, write matrix @ signal."
            )
        return Applied(Gain(np.diag(array) if array.size > 1 else array.reshape(())), (self,))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "Signal":
        if _is_wire(divisor):
            return _elementwise("divide", self, divisor)
        array = _factor(divisor)
        if not array.all():
            raise WiringError("A signal cannot be divided by zero.")
        return self * (1 / array)

    def __rtruediv__(self, dividend: Any) -> "Signal":
        return _elementwise("divide", dividend, self)

    def __rmatmul__(self, matrix: Any) -> "Signal":
        return Applied(Gain(_factor(matrix)), (self,))

    def __matmul__(self, matrix: Any) -> "Signal":
        return Applied(Gain(_factor(matrix).T), (self,))

    def __pow__(self, exponent: Any) -> "Signal":
        return _elementwise("power", self, exponent)

    def __rpow__(self, base: Any) -> "Signal":
        return _elementwise("power", base, self)

    def __mod__(self, divisor: Any) -> "Signal":
        return _elementwise("remainder", self, divisor)

    def __floordiv__(self, divisor: Any) -> "Signal":
        return _elementwise("floor_divide", self, divisor)

    def __round__(self, digits: int = 0) -> Any:
        return _of_one_signal(np.round, (self, digits), {})

    def __float__(self) -> float:
        raise UnknownValue(
            "A signal has no value yet, so math's functions cannot take it. Use NumPy's, or put the "
            "code into sl.Function."
        )

    def __and__(self, other: Any) -> "Signal":
        return _elementwise("logical_and", self, other)

    def __or__(self, other: Any) -> "Signal":
        return _elementwise("logical_or", self, other)

    def __invert__(self) -> "Signal":
        return _elementwise("logical_not", self)

    def __eq__(self, other: object) -> Any:
        return _equality("equal", self, other, self is other)

    def __ne__(self, other: object) -> Any:
        return _equality("not_equal", self, other, self is not other)

    __hash__ = object.__hash__

    def __abs__(self) -> "Signal":
        return _elementwise("absolute", self)

    def __lt__(self, other: Any) -> "Signal":
        return _elementwise("less", self, other)

    def __le__(self, other: Any) -> "Signal":
        return _elementwise("less_equal", self, other)

    def __gt__(self, other: Any) -> "Signal":
        return _elementwise("greater", self, other)

    def __ge__(self, other: Any) -> "Signal":
        return _elementwise("greater_equal", self, other)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if method != "__call__" or options:
            raise _unfit(name)
        if name in _OPERATORS:
            forward, reflected = _OPERATORS[name]
            if isinstance(operands[0], Signal):
                return getattr(operands[0], forward)(*operands[1:])
            return getattr(operands[1], reflected)(operands[0])
        if arity(name) and getattr(np, name) is ufunc:
            return _elementwise(name, *operands)
        return _of_one_signal(ufunc, operands, options)

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> Any:
        if function is np.clip:
            return _clip(*operands, **options)
        if function is np.where:
            return _elementwise("where", *operands)
        if function is np.dot and not options:
            return self.__array_ufunc__(np.matmul, "__call__", *operands)
        if function in (np.hstack, np.concatenate) and len(operands) == 1 and not options:
            return Total((("+", list(operands[0])),))
        if function in _OF_ONE_SIGNAL:
            return _of_one_signal(function, operands, options)
        raise _unfit(function.__name__)


# The universal functions that can stay linear, each with its method and the reflected one.
_OPERATORS = {
    "add": ("__add__", "__radd__"),
    "subtract": ("__sub__", "__rsub__"),
    "multiply": ("__mul__", "__rmul__"),
    "divide": ("__truediv__", "__rtruediv__"),
    "matmul": ("__matmul__", "__rmatmul__"),
    "negative": ("__neg__", ""),
    "positive": ("__pos__", ""),
}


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


class UnknownValue(WiringError, TypeError):
    """A signal where a number must stand."""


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
    """A block without a state, and what feeds each of its inputs."""

    block: Block
    operands: tuple[Any, ...]

    def __bool__(self) -> bool:
        if isinstance(self.block, Elementwise):
            raise WiringError(
                "A signal has no value yet, so if, and, or, min and max cannot take it. Use np.where, "
                "np.minimum or np.maximum, or put the code into sl.Function."
            )
        return True

    def __repr__(self) -> str:
        if isinstance(self.block, Select):
            return f"{self.operands[0]}[{index_text(self.block.indices)}]"
        return f"{self.block!r} of {', '.join(map(repr, self.operands))}"


@dataclass(frozen=True, eq=False, repr=False)
class _Equality(Applied):
    """a == b is a signal. As a truth it compares identities, so that lists and dicts find handles."""

    truth: bool

    def __bool__(self) -> bool:
        return self.truth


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


def _is_wire(value: Any) -> bool:
    items = value if isinstance(value, list | tuple) else [value]
    return any(isinstance(item, Signal | Block) for item in items)


def _elementwise(operation: str, *operands: Any) -> Applied:
    block = Elementwise(operation, [None if _is_wire(x) else np.asarray(x) for x in operands])
    return Applied(block, tuple(filter(_is_wire, operands)))


def _equality(operation: str, signal: Signal, other: Any, truth: bool) -> Any:
    is_finite = (
        isinstance(other, int | float | np.number | np.ndarray)
        and np.all(np.isfinite(other))
        and np.ndim(other) < 2
    )
    if not (is_finite or isinstance(other, Signal)):
        return NotImplemented
    applied = _elementwise(operation, signal, other)
    return _Equality(applied.block, applied.operands, truth)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    """Between numbers it is a `Saturation`, which designers and anti-windup know as a limiter."""
    lower, upper = min if a_min is None else a_min, max if a_max is None else a_max
    if not _is_wire(lower) and not _is_wire(upper):
        limits = -np.inf if lower is None else lower, np.inf if upper is None else upper
        return Applied(Saturation(*limits), (a,))
    for operation, limit in (("maximum", lower), ("minimum", upper)):
        if limit is not None:
            a = (
                _elementwise(operation, a, limit)
                if _is_wire(a) or _is_wire(limit)
                else getattr(np, operation)(a, limit)
            )
    return a


def _of_one_signal(function: Any, operands: Any, options: Any) -> Signal:
    places = [place for place, operand in enumerate(operands) if _is_wire(operand)]
    if len(places) != 1 or any(map(_is_wire, options.values())):
        raise _unfit(function.__name__)
    (place,) = places
    fixed = [
        x if np.isscalar(x) or x is None else np.array(x)
        for x in (*operands[:place], *operands[place + 1 :])
    ]
    f = partial(_call_with, function, fixed[:place], fixed[place:], options)
    return Applied(Function(f, label=function.__name__), (operands[place],))


def _call_with(function: Any, before: list[Any], after: list[Any], options: Any, u: Array) -> Any:
    return function(*before, u, *after, **options)


def _unfit(name: str) -> WiringError:
    return WiringError(
        f"{name} cannot take a signal in this way. Put it into a block: sl.Function(lambda u: ...)."
    )


def _factor(value: Any) -> Array:
    if _is_wire(value):
        raise WiringError(
            "@ takes a matrix and a signal. To multiply two signals entry by entry, write a * b, "
            "and to send a signal through a block, connect it to the block."
        )
    factor = matrices.finite_array(value, "The factor", error=WiringError)
    if not factor.size:
        raise WiringError("The factor is empty.")
    return factor
