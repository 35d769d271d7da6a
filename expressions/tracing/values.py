"""The numbers and arrays that traced code computes with.

Neither is a subclass of what it stands for, so compiled code cannot read one as a number unnoticed.
"""

import operator
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NoReturn

import numpy as np

from stateloop.expressions.nodes import Node, constant
from stateloop.expressions.tracing.elementwise import (
    FLOAT,
    TRUTHS,
    UFUNC_OF_OPERATOR,
    Rule,
    Types,
    promote,
    require_real,
    resolve,
    truth,
)
from stateloop.expressions.tracing.paths import current_run
from stateloop.expressions.tracing.reasons import Untraceable

NUMBERS = (float, int, complex, np.number, np.bool_)
WRITES_OUTSIDE = "changes something outside the function"

# Each gives an attribute of an array, from the array.
ATTRIBUTES: dict[str, Callable[["TracedArray"], Any]] = {}


class Value:
    """What symbols and arrays have in common."""

    __slots__ = ("types",)
    types: Types
    # This makes NumPy's scalars leave an operator to the reflected method.
    __array_ufunc__ = None

    def __hash__(self) -> NoReturn:
        raise Untraceable("looks up a value that depends on the arguments")

    def __float__(self) -> float:
        return float(concrete(single(self)))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(concrete(self), dtype)

    def __format__(self, _: str) -> str:
        return repr(self)

    def __repr__(self) -> str:
        if run := current_run.get(None):
            run.formatted = True
        return "…"

    def __divmod__(self, other: Any) -> Any:
        return operate(operator.floordiv, self, other), operate(operator.mod, self, other)

    def __getattr__(self, name: str) -> Any:
        if not hasattr(example(self), name):
            raise AttributeError(f"{type(example(self)).__name__} has no attribute {name}")
        if name not in ATTRIBUTES:
            raise Untraceable(f"uses .{name}, which is not traced")
        return ATTRIBUTES[name](as_array(self))


class Symbol(Value):
    """A number that depends on the arguments."""

    __slots__ = ("node",)

    def __init__(self, node: Node, types: Types) -> None:
        self.node, self.types = node, types

    def __bool__(self) -> bool:
        return current_run.get().decide(self.node if self.types <= TRUTHS else truth(self.node))

    def __index__(self) -> int:
        if not self.types <= {bool, int, np.int64}:
            raise Untraceable("counts or indexes with a value that may not be a whole number")
        return current_run.get().decide_integer(self.node, sys._getframe(1))


class TracedArray(Value):
    """Any array that traced code sees, whether or not it holds a symbol yet.

    Attributes
    ----------
    entries
        Nodes and numbers in an array of objects, whose views share them as the real array's would.
        An array that can never take a symbol keeps its own dtype: it is read-only, or not float64.
    """

    __slots__ = ("entries",)

    def __init__(self, entries: Any, types: Types | None = None) -> None:
        if entries.dtype != object:
            types = frozenset({entries.dtype.type})
            if types == FLOAT and entries.flags.writeable:
                current_run.get().spend(entries.size // 100)
                entries = entries.astype(object)
        if types is None:
            raise Untraceable("makes an array of objects")
        self.entries, self.types = entries, types

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator[Any]:
        return (wrap(row, self.types) for row in self.entries)

    def __bool__(self) -> bool:
        return bool(single(self))

    def __contains__(self, value: Any) -> bool:
        return bool(ATTRIBUTES["any"](operate(operator.eq, self, value))())

    def __getitem__(self, index: Any) -> Any:
        if type(index) is int:
            return wrap(self.entries[index], self.types)
        return ATTRIBUTES["__getitem__"](self)(index)

    def __setitem__(self, index: Any, value: Any) -> None:
        ATTRIBUTES["__setitem__"](self)(index, value)


class StandIn:
    """A view of an object outside the function. It hides its slots from the traced code."""

    __slots__ = ("target",)


def target_of(value: Any) -> Any:
    return object.__getattribute__(value, "target") if issubclass(type(value), StandIn) else value


def is_sequence(value: Any) -> bool:
    """Whether it is a list or a tuple, or the view of one such as a named tuple."""
    return issubclass(type(target_of(value)), (list, tuple))


def example(value: Any) -> Any:
    """A real object of the type and shape that this one has when the function runs on numbers."""
    if isinstance(value, Value):
        kind = max(value.types, key=lambda kind: kind.__name__)
        return np.ones_like(value.entries, kind) if isinstance(value, TracedArray) else kind(1)
    if is_sequence(value):
        return list(map(example, value))
    return target_of(value)


def node_of(value: Any) -> Node:
    """The node of a number, a symbol, or an entry of an array."""
    kind = type(value)
    return value if kind is Node else value.node if kind is Symbol else constant(value)


def types_of(value: Any) -> Types:
    return value.types if isinstance(value, Value) else frozenset({type(value)})


def wrap(entries: Any, types: Types) -> Any:
    """An array, a symbol, or a real number where the value is known."""
    if isinstance(entries, np.ndarray):
        return TracedArray(entries, types)
    if types <= TRUTHS and current_run.get().forks_at_once and type(entries) is Node:
        if len(types) > 1:
            raise Untraceable("uses `is` where a truth value may be NumPy's or Python's")
        entries = current_run.get().decide(entries)
    if type(entries) is Node or len(types) > 1:
        return Symbol(node_of(entries), types)
    return next(iter(types))(entries)


def single(value: Any) -> Any:
    """An array of one entry serves as a number."""
    if not isinstance(value, TracedArray):
        return value
    if value.entries.size != 1:
        raise Untraceable(f"uses an array of {value.entries.size} entries as one number")
    return wrap(value.entries.item(), value.types)


def is_symbolic(value: Any) -> bool:
    if isinstance(value, TracedArray):
        entries = value.entries
        return entries.dtype == object and (len(value.types) > 1 or Node in map(type, entries.flat))
    if type(value) is Symbol:
        return True
    return is_sequence(value) and any(map(is_symbolic, value))


def concrete(value: Any) -> Any:
    """What compiled code may be given. Arrays are read-only copies, since a write would be lost."""
    if isinstance(value, Value):
        if not isinstance(value, TracedArray) or is_symbolic(value):
            raise Untraceable("needs a plain number, but has one that depends on the arguments")
        copy = value.entries.astype(next(iter(value.types)))
        copy.flags.writeable = False
        return copy
    if is_sequence(value):
        return (list if isinstance(target_of(value), list) else tuple)(map(concrete, value))
    if (target := target_of(value)) is not value and not isinstance(target, type | np.dtype):
        raise Untraceable(f"hands a {type(target).__name__} to code that is not traced")
    return target


def adopt(result: Any) -> Any:
    """What traced code sees of a value that compiled code has just made."""
    if type(result) in (np.ndarray, np.matrix):
        return TracedArray(result)
    if type(result) in (list, tuple):
        return type(result)(map(adopt, result))
    return current_run.get().translate(result)


def as_array(value: Any) -> TracedArray:
    if isinstance(value, TracedArray):
        return value
    if not is_symbolic(value):
        return TracedArray(np.array(concrete(value), subok=True))
    found: set[Types] = set()
    entries = np.array(_nested_entries(value, found), dtype=object)
    if list in map(type, entries.flat):
        raise Untraceable("makes an array from rows of different lengths")
    require_real(types := promote(*found))
    return TracedArray(entries, types)


def _nested_entries(value: Any, found: set[Types]) -> Any:
    if is_sequence(value):
        return [_nested_entries(item, found) for item in value]
    if type(value) is Symbol or isinstance(value, NUMBERS):
        found.add(types_of(value))
        return value.node if type(value) is Symbol else float(value.real)
    array = as_array(value)
    found.add(array.types)
    return array.entries.tolist()


def broadcast(rule: Rule, types: Types, *operands: Any) -> Any:
    """Apply a rule for nodes entry by entry."""
    arrays = [as_array(operand).entries for operand in operands]
    current_run.get().spend(np.broadcast(*arrays).size)
    each = np.frompyfunc(lambda *entries: rule(*map(node_of, entries)), len(arrays), 1)
    return wrap(each(*arrays), types)


def operate(function: Any, *operands: Any) -> Any:
    """Apply one of Python's operators or NumPy's ufuncs."""
    if all(type(x) is Symbol or isinstance(x, NUMBERS) for x in operands):
        current_run.get().spend(1)
        rule, types = resolve(function, *map(types_of, operands))
        return wrap(rule(*map(node_of, operands)), types)
    if not is_symbolic(operands):
        return adopt(function(*concrete(operands)))
    operands = tuple(x if isinstance(x, (Value, *NUMBERS)) else as_array(x) for x in operands)
    rule, types = resolve(UFUNC_OF_OPERATOR.get(function, function), *map(types_of, operands))
    return broadcast(rule, types, *operands)


def as_method(function: Callable[..., Any], *given: Any) -> Callable[[TracedArray], Any]:
    return lambda array: partial(function, *given, array)
