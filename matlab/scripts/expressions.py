"""The value of an expression, among the variables known so far."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stateloop.matlab.scripts import algebra, library, operators, systems, toolbox
from stateloop.matlab.scripts.arithmetic import arithmetic
from stateloop.matlab.scripts.grammar import Node
from stateloop.matlab.scripts.indexing import delete_items, get_items, set_items
from stateloop.matlab.scripts.limits import (
    MAX_MEMBERS,
    MAX_MEMORY,
    OPERATION_WORK,
    Budget,
    UnknownValue,
    UnreadableScript,
)
from stateloop.matlab.scripts.values import (
    Cell,
    Quoted,
    colon,
    concatenate,
    describe,
    is_system,
    logical,
    memory_size,
    numeric,
    to_external,
    to_internal,
)
from stateloop.matlab.workspace import Call

FUNCTIONS = library.FUNCTIONS | algebra.FUNCTIONS | toolbox.FUNCTIONS | toolbox.NARGOUT_FUNCTIONS
_RECORDED = "ss dss tf zpk c2d place acker lqr dlqr lqi lqe kalman rscale"
RECORDED = frozenset(_RECORDED.split())
# Built-in names that a loaded workspace often holds as variables.
_OFTEN_SHADOWED = ("i", "j", "I", "J", "e")


class Scope:
    """Variables, each a value or an `UnknownValue` that says why it has none, and the calls made."""

    def __init__(self) -> None:
        self.budget = Budget()
        self.variables: dict[str, Any] = {}
        self.functions: dict[str, Node] = {}
        self.calls: list[Call] = []
        self.targets: tuple[str, ...] = ()
        self.visited: set[int] = set()
        # Why there may be variables that the text does not name.
        self.hidden: UnknownValue | None = None
        self._sizes: dict[str, int] = {}
        self._memory = 0

    def store(self, name: str, value: Any) -> None:
        """Set a variable, within the limit on memory."""
        elements = 0 if isinstance(value, UnknownValue) else self._measure(value)
        self._reserve(elements - self._sizes.get(name, 0))
        self.variables[name], self._sizes[name] = value, elements

    def remove(self, name: str) -> None:
        self.variables.pop(name, None)
        self._memory -= self._sizes.pop(name, 0)

    def _measure(self, value: Any) -> int:
        try:
            elements, members = memory_size(value)
        except UnknownValue:
            self.budget.spend(MAX_MEMBERS * OPERATION_WORK)
            raise
        self.budget.spend(members * OPERATION_WORK)
        return elements

    def _reserve(self, elements: int) -> None:
        if self._memory + elements > MAX_MEMORY:
            raise UnknownValue(f"the variables together pass the limit of {MAX_MEMORY:,} elements")
        self._memory += elements

    def value(self, node: Node, end: int | None = None) -> Any:
        """The value of an expression. `end` is what MATLAB's ``end`` means in the current index."""
        # A long sum is a deep left-leaning tree. Walk it in a loop, since recursion would overflow
        # the stack.
        chain = []
        while node.kind in ("binary", "unary"):
            chain.append(node)
            node = node.parts[0]
        self.budget.spend(OPERATION_WORK * (1 + 2 * len(chain)))
        value = self._operand(node, end)
        for link in reversed(chain):
            value = to_internal(self._operate(link, value, end))
        return value

    def results(self, node: Node, count: int, end: int | None = None) -> tuple[Any, ...]:
        """The first `count` results of a call, or the one value of anything else."""
        name = node.parts[0] if node.kind == "index" else node
        if name.kind == "name" and name.text not in self.variables and name.text != "end":
            return self._call(name.text, node, count, end)
        if count > 1:
            value = self.value(node, end)
            raise UnknownValue(f"{describe(value)} cannot be assigned to {count} variables")
        return (self.value(node, end),)

    def _operate(self, node: Node, left: Any, end: int | None) -> Any:
        sign = node.text
        if sign == "()":
            return left
        if node.kind == "unary":
            if is_system(left) and sign in ("+", "-"):
                return arithmetic(self.budget, "*", to_internal(float(f"{sign}1")), left)
            if isinstance(left, Cell) and sign in ("'", ".'"):
                self._measure(left)
                return Cell(list(zip(*left.rows, strict=True)))
            return operators.unary(self.budget, sign, left)
        if sign in ("&&", "||"):
            decided = _truth(left) == (sign == "||")
            return _truth(left if decided else self.value(node.parts[1], end))
        right = self.value(node.parts[1], end)
        if is_system(left) or is_system(right):
            return arithmetic(self.budget, sign, left, right)
        return operators.binary(self.budget, sign, left, right)

    def _operand(self, node: Node, end: int | None) -> Any:
        kind, text, parts = node.kind, node.text, node.parts
        if kind == "number":
            number = float(text.rstrip("ijIJ").lower().replace("d", "e"))
            return to_internal(complex(0, number)) if text[-1] in "ijIJ" else np.array([[number]])
        if kind in ("text", "string"):
            return text if kind == "text" else Quoted(text)
        if kind == "name" and text == "end":
            if end is None:
                raise UnknownValue("end stands outside an index")
            return to_internal(end)
        name = parts[0] if kind == "index" else node
        if name.kind == "name" and name.text not in self.variables:
            return self._call(name.text, node, 1, end)[0]
        if kind == "name":
            if isinstance(value := self.variables[text], UnknownValue):
                raise value.at(node.line)
            return value
        if kind == "range":
            return colon(self.budget, *self._values(parts, end))
        if kind == "matrix":
            rows, size = [], 0
            for row in parts:
                rows.append(concatenate(self.budget, self._values(row.parts, end), 1))
                size = self._add_size(size, rows[-1])
            return concatenate(self.budget, rows, 0)
        if kind == "cell":
            members = self._values([part for row in parts for part in row.parts], end)
            widths = {len(row.parts) for row in parts}
            if len(widths) > 1 or any(isinstance(member, Cell) for member in members):
                raise UnknownValue("only a flat cell array with rows of one length is read")
            width = max(widths, default=1)
            return Cell([members[k : k + width] for k in range(0, len(members), width)])
        if kind in ("field", "index", "content"):
            return to_internal(self._access(self.value(parts[0], end), node))
        causes = {"handle": "function handles are not read", "unsupported": text}
        raise UnknownValue(causes.get(kind, f"a {kind} field or argument is not read"))

    def _values(self, nodes: Sequence[Node], end: int | None) -> list[Any]:
        values, size = [], 0
        for node in nodes:
            values.append(self.value(node, end))
            size = self._add_size(size, values[-1])
        return values

    def _add_size(self, size: int, value: Any) -> int:
        """The parts of one expression count as memory too, before they are joined."""
        size += value.size if isinstance(value, np.ndarray) else self._measure(value)
        if size > MAX_MEMORY / 4:
            self.budget.allocate(size)
        return size

    def _indices(self, shape: tuple[int, ...], node: Node) -> list[Any]:
        nodes = node.parts[1:]
        if len(nodes) > 2:
            raise UnknownValue("only one or two indices are read")
        ends = [shape[0] * shape[1]] if len(nodes) == 1 else shape
        pairs = zip(nodes, ends, strict=False)
        return [slice(None) if part.kind == ":" else self.value(part, end) for part, end in pairs]

    def _access(self, base: Any, node: Node) -> Any:
        if node.kind == "field":
            if is_system(base):
                return systems.property_of(base, node.text)
            if not isinstance(base, dict) or node.text not in base:
                raise UnknownValue(f"{describe(base)} has no field {node.text}")
            return base[node.text]
        shape = library.shape_of(base)
        indices = self._indices(shape, node)
        if node.kind == "content" and isinstance(base, Cell):
            self.budget.spend(OPERATION_WORK / 10 * shape[0] * shape[1])
            places = np.arange(shape[0] * shape[1]).reshape(shape, order="F")
            if (place := get_items(self.budget, places, indices)).size == 1:
                return base.members[place.item()]
        elif node.kind == "index" and is_system(base):
            return systems.channels(self.budget, base, indices)
        elif node.kind == "index" and isinstance(base, np.ndarray):
            return get_items(self.budget, base, indices)
        raise UnknownValue(f"this index into {describe(base)} is not read")

    def assign_part(self, target: Node, value: Any, *, deleting: bool = False) -> Any:
        """The whole of a variable after `value` is assigned to this part of it."""
        if target.kind == "name":
            return value
        parent = target.parts[0]
        base = self._current_value(parent)
        if target.kind == "field" and is_system(base):
            value = systems.with_properties(self.budget, base, [target.text, value])
        elif target.kind == "field" and (base is None or isinstance(base, dict)):
            value = {**(base or {}), target.text: value}
        elif target.kind == "index" and (base is None or isinstance(base, np.ndarray)):
            numeric(value)
            indices = self._indices((0, 0) if base is None else base.shape, target)
            if deleting:
                value = to_internal(delete_items(self.budget, self.value(parent), indices))
            else:
                value = to_internal(set_items(self.budget, base, indices, value))
        elif target.kind == "content" and (base is None or isinstance(base, Cell)):
            value = self._with_member(base or Cell([]), target, value)
        else:
            raise UnknownValue("this kind of assignment to a part is not read")
        return self.assign_part(parent, value)

    def _with_member(self, cell: Cell, target: Node, value: Any) -> Cell:
        """The cell array after ``cell{index} = value``, by indexing a matrix of member numbers."""
        shape, members = library.shape_of(cell), [np.zeros((0, 0)), *cell.members, value]
        places = np.arange(1.0, len(members) - 1).reshape(shape, order="F")
        new = len(members) - 1
        places = set_items(self.budget, places, self._indices(shape, target), to_internal(new))
        if places.size > MAX_MEMBERS or np.count_nonzero(places == new) != 1:
            raise UnknownValue(
                f"one member is assigned at a time, up to the limit of {MAX_MEMBERS:,}"
            )
        return Cell([[members[int(place)] for place in row] for row in places])

    def _current_value(self, node: Node) -> Any:
        """The value that is about to be changed, or None if there is none yet."""
        if node.kind == "name" and node.text not in self.variables:
            if self.hidden:
                raise self.hidden.at(node.line)
            return None
        if node.kind == "field":
            base = self._current_value(node.parts[0])
            if base is None or isinstance(base, dict):
                return (base or {}).get(node.text)
        elif node.kind != "name":
            raise UnknownValue("arrays of structs and of cells are not read")
        return self.value(node)

    def _call(self, name: str, node: Node, count: int, end: int | None) -> tuple[Any, ...]:
        self.visited.add(id(node))
        arguments = None
        try:
            self._check_callable(name, node)
            arguments = self._values(node.parts[1:], end)
            results = self._apply(name, arguments, count)
        except UnknownValue as fault:
            # The arguments of a design that failed are still worth auditing.
            audited = arguments is not None and name not in ("ss", "dss")
            self.record(
                name, node, arguments if arguments and audited else [str(fault.at(node.line))], ()
            )
            raise
        self.record(name, node, arguments, results)
        return results[:count]

    def _check_callable(self, name: str, node: Node) -> None:
        if name in self.functions:
            line = self.functions[name].line
            raise UnknownValue(
                f"{name} is the file's own function, of line {line}, which is not run"
            )
        if self.hidden and (
            name in _OFTEN_SHADOWED or (name not in FUNCTIONS and node.kind == "name")
        ):
            raise self.hidden.at(node.line)
        if name not in FUNCTIONS:
            hint = f" (line {self.hidden.line} may have set it)" if self.hidden else ""
            raise UnknownValue(
                f"{name} is neither a variable nor a function that the reader knows{hint}"
            )

    def _apply(self, name: str, arguments: list[Any], count: int) -> tuple[Any, ...]:
        self.budget.spend(4 * OPERATION_WORK)
        try:
            results: Any
            if name == "size" and count == 2 and len(arguments) == 1:
                results = library.shape_of(arguments[0])
            elif name in toolbox.NARGOUT_FUNCTIONS:
                results = FUNCTIONS[name](self.budget, count, *arguments)
            else:
                results = FUNCTIONS[name](self.budget, *arguments)
        except (UnknownValue, UnreadableScript):
            raise
        except (TypeError, AttributeError, LookupError) as fault:
            given = ", ".join(map(describe, arguments[:8])) or "nothing"
            raise UnknownValue(f"{name} of {given} is not a form that the reader knows") from fault
        except Exception as fault:
            # NumPy, SciPy, python-control and slycot share no narrower class.
            raise UnknownValue(f"{name} failed: {fault}") from fault
        results = results if isinstance(results, tuple) else (results,)
        if len(results) < count:
            raise UnknownValue(f"{name} is not read with {count} results")
        return tuple(map(to_internal, results if name in RECORDED else results[:count]))

    def record(
        self, name: str, node: Node, arguments: Sequence[Any], results: Sequence[Any]
    ) -> None:
        """Note a call, if it is to a function that builds a system or designs a gain."""
        if name not in RECORDED:
            return
        try:
            self._reserve(sum(memory_size(value)[0] for value in (*arguments, *results)))
        except UnknownValue as fault:
            raise UnreadableScript(fault.cause, node.line) from None
        given, found = tuple(map(to_external, arguments)), tuple(map(to_external, results))
        function = "ss" if name == "dss" else name
        self.calls.append(Call(function, node.line, given, node.written, found, self.targets))


def _truth(value: Any) -> bool:
    if numeric(value).size != 1:
        raise UnknownValue(f"&& and || take single values, not {describe(value)}")
    return bool(logical(value).item())
