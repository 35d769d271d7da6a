"""A graph as formulas that a person can read, and those formulas as the same graph again.

The notation is Python's. It is read by the parser here alone, so a formula can only ever name an
argument, an earlier step or one of the `OPERATIONS`.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from stateloop import limits
from stateloop.errors import StateloopError
from stateloop.expressions.calls import Signature
from stateloop.expressions.graph import Graph
from stateloop.expressions.nodes import Node, Table, constant, make, variable
from stateloop.expressions.operations import OPERATIONS
from stateloop.wording import count, suggestion

# How tightly each form binds.
_COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(6)
_INFIX = {
    "lt": ("<", _COMPARISON),
    "le": ("<=", _COMPARISON),
    "eq": ("==", _COMPARISON),
    "add": ("+", _SUM),
    "sub": ("-", _SUM),
    "mul": ("*", _PRODUCT),
    "div": ("/", _PRODUCT),
    "pow": ("**", _POWER),
}
_BY_SYMBOL = {symbol: (kind, binding) for kind, (symbol, binding) in _INFIX.items()}
_NAME = r"[A-Za-z_][A-Za-z_0-9]*"
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|inf|nan")
_TOKEN = re.compile(rf"{_NAME}|{_NUMBER.pattern}|\*\*|<=|==|\S")

# A larger part becomes a step. It is counted in operations, not in characters, so that a change of
# one number leaves the other lines as they are.
_OPERATIONS_OF_A_LINE = 8
_DEEPEST = 64
_MOST_ARGUMENTS = 16
_QUOTED_CHARACTERS = 60


class Formulas(NamedTuple):
    """A function as text.

    Attributes
    ----------
    arguments
        Such as ``t, x[3], u[1]``, where t is a number and x has three entries.
    steps
        Named intermediate results, such as ``v1 = sin(x[0])``.
    results
        A formula for each entry of the function's value.
    """

    arguments: str
    steps: Sequence[str]
    results: Sequence[str]


class _Term(NamedTuple):
    text: str
    binding: int = _ATOM
    operations: int = 0

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def write_formulas(graph: Graph) -> Formulas:
    """The formulas of a graph without opaque calls. A part that is used twice is written once."""
    if graph.reasons:
        raise StateloopError(f"The function has no formula: {'; '.join(graph.reasons)}.")
    sizes = dict(graph.signature)
    prefix = "v"
    while any(re.fullmatch(f"{prefix}[0-9]+", name) for name in sizes):
        prefix += "v"
    as_operand = Counter(operand for node in graph.steps for operand in node.operands)
    uses = as_operand + Counter(graph.outputs)
    terms: dict[Node, _Term] = {}
    steps: list[str] = []
    for node in graph.steps:
        term = _term(node, [terms[operand] for operand in node.operands], sizes)
        long = term.operations >= _OPERATIONS_OF_A_LINE and node in as_operand
        if node.operands and (long or uses[node] > 1):
            name = f"{prefix}{len(steps) + 1}"
            steps.append(f"{name} = {term.text}")
            term = _Term(name)
        terms[node] = term
    arguments = ", ".join(name if n is None else f"{name}[{n}]" for name, n in graph.signature)
    return Formulas(arguments, steps, [terms[node].text for node in graph.outputs])


def _term(node: Node, operands: list[_Term], sizes: dict[str, int | None]) -> _Term:
    operations = 1 + sum(operand.operations for operand in operands)
    if node.kind == "constant":
        text = repr(float(node.data))
        return _Term(text, _SIGN if text.startswith("-") else _ATOM)
    if node.kind == "variable":
        name, index = node.data
        return _Term(name if sizes[name] is None else f"{name}[{index}]")
    if node.kind in _INFIX:
        symbol, binding = _INFIX[node.kind]
        # Rounding depends on the grouping, so a + (b + c) keeps its brackets.
        left = operands[0].within(binding if binding in (_SUM, _PRODUCT) else binding + 1)
        return _Term(f"{left} {symbol} {operands[1].within(binding + 1)}", binding, operations)
    # -2.0 is one number, so the negation of a number is written as a call.
    if node.kind == "neg" and node.operands[0].kind != "constant":
        return _Term(f"-{operands[0].within(_ATOM)}", _SIGN, operations)
    texts = [operand.text for operand in operands]
    if node.kind == "interp":
        texts += [str([float(value) for value in axis]) for axis in (node.data.x, node.data.y)]
    return _Term(f"{node.kind}({', '.join(texts)})", _ATOM, operations)


def read_formulas(formulas: Formulas) -> Graph:
    """The graph with exactly the operations that are written, none of them simplified."""
    parser = _Parser()
    signature = parser.signature(formulas.arguments)
    for step in formulas.steps:
        parser.step(step)
    return Graph(signature, tuple(map(parser.result, formulas.results)))


class _Parser:
    """Precedence climbing over the lines of one function."""

    def __init__(self) -> None:
        self._sizes: dict[str, int | None] = {}
        self._steps: dict[str, Node] = {}
        self._terms = 0
        self._line = self._next = ""
        self._tokens: Iterator[re.Match[str]] = iter(())

    def signature(self, line: str) -> Signature:
        self._start(line)
        while self._next:
            if self._sizes:
                self._expect(",")
            if len(self._sizes) == _MOST_ARGUMENTS:
                raise self._error(f"a function has at most {_MOST_ARGUMENTS} arguments.")
            name = self._new_name()
            self._sizes[name] = self._index() if self._next == "[" else None
        return tuple(self._sizes.items())

    def step(self, line: str) -> None:
        self._start(line)
        name = self._new_name()
        self._expect("=")
        self._steps[name] = self._rest()

    def result(self, line: str) -> Node:
        self._start(line)
        return self._rest()

    def _rest(self) -> Node:
        node = self._expression(_COMPARISON, 0)
        self._expect("")
        return node

    def _expression(self, least: int, depth: int) -> Node:
        """The longest expression whose operators bind at least this tightly."""
        if depth > _DEEPEST:
            raise self._error(f"it is nested more than {_DEEPEST} deep. Name its parts as steps.")
        self._terms += 1
        limits.check_size(
            self._terms, limits.TERMS_OF_A_FUNCTION, "The function", "terms or more", "Split it."
        )
        node, compared = self._operand(depth), False
        while self._next in _BY_SYMBOL and _BY_SYMBOL[self._next][1] >= least:
            kind, binding = _BY_SYMBOL[self._take()]
            if compared:
                raise self._error("comparisons cannot be chained. Add brackets.")
            compared = binding == _COMPARISON
            right = self._expression(_SIGN if binding == _POWER else binding + 1, depth + 1)
            node = make(kind, (node, right))
        return node

    def _operand(self, depth: int) -> Node:
        if _NUMBER.fullmatch(self._next):
            return constant(self._number())
        if self._accept("-"):
            literal = _NUMBER.fullmatch(self._next)
            node = self._expression(_SIGN, depth + 1)
            is_number = literal and node.kind == "constant"
            return constant(-node.data) if is_number else make("neg", (node,))
        if self._accept("("):
            node = self._expression(_COMPARISON, depth + 1)
            self._expect(")")
            return node
        if not re.fullmatch(_NAME, self._next):
            raise self._unexpected("a number or a name")
        name = self._take()
        return self._call(name, depth) if self._accept("(") else self._named(name)

    def _named(self, name: str) -> Node:
        if name in self._steps:
            return self._steps[name]
        if name not in self._sizes:
            raise self._error(f"{_quoted(name)} is no argument and no earlier step.")
        if (size := self._sizes[name]) is None:
            return variable(name)
        if (index := self._index()) >= size:
            raise self._error(f"{name} has {count(size, 'value')}, so there is no {name}[{index}].")
        return variable(name, index)

    def _call(self, name: str, depth: int) -> Node:
        if name != "interp" and name not in OPERATIONS:
            hint = suggestion(name[:_QUOTED_CHARACTERS], [*OPERATIONS, "interp"])
            raise self._error(f"there is no function {_quoted(name)}. {hint}")
        operands, table = [self._expression(_COMPARISON, depth + 1)], None
        if name == "interp":
            table = Table(self._axis(), self._axis())
            if len(table.x) != len(table.y):
                raise self._error("the two lists of interp differ in length.")
            if not all(a <= b for a, b in zip(table.x, table.x[1:], strict=False)):
                raise self._error("the first list of interp must rise.")
        else:
            while self._accept(","):
                operands.append(self._expression(_COMPARISON, depth + 1))
            if len(operands) != (arity := OPERATIONS[name].arity):
                raise self._error(f"{name} takes {count(arity, 'argument')}, not {len(operands)}.")
        self._expect(")")
        return make(name, tuple(operands), table)

    def _axis(self) -> tuple[float, ...]:
        self._expect(",")
        self._expect("[")
        values: list[float] = []
        while not values or self._accept(","):
            values.append(-self._number() if self._accept("-") else self._number())
        self._expect("]")
        return tuple(values)

    def _number(self) -> float:
        if not _NUMBER.fullmatch(self._next):
            raise self._unexpected("a number")
        if math.isinf(value := float(text := self._take())) and text != "inf":
            raise self._error(f"{_quoted(text)} is too large for a float.")
        return value

    def _index(self) -> int:
        self._expect("[")
        most = limits.STATES_OF_A_DIAGRAM
        if not re.fullmatch("[0-9]{1,9}", self._next) or int(self._next) > most:
            raise self._unexpected(f"a whole number up to {most:,}")
        index = int(self._take())
        self._expect("]")
        return index

    def _new_name(self) -> str:
        if not re.fullmatch(_NAME, self._next) or _NUMBER.fullmatch(self._next):
            raise self._unexpected("a name")
        if (name := self._take()) in self._sizes or name in self._steps:
            raise self._error(f"the name {_quoted(name)} is used twice.")
        return name

    def _start(self, line: str) -> None:
        self._line, self._tokens = line, _TOKEN.finditer(line)
        self._take()

    def _take(self) -> str:
        """Move on by one token. The empty one is the end of the line."""
        match = next(self._tokens, None)
        token, self._next = self._next, match[0] if match else ""
        return token

    def _accept(self, token: str) -> bool:
        if found := self._next == token:
            self._take()
        return found

    def _expect(self, token: str) -> None:
        if not self._accept(token):
            raise self._unexpected(repr(token) if token else "an operator")

    def _unexpected(self, wanted: str) -> StateloopError:
        found = f"it has {_quoted(self._next)}" if self._next else "it ends"
        return self._error(f"{found} where {wanted} should be.")

    def _error(self, cause: str) -> StateloopError:
        return StateloopError(f"In {_quoted(self._line)}, {cause}")


def _quoted(text: str) -> str:
    return repr(text if len(text) <= _QUOTED_CHARACTERS else text[:_QUOTED_CHARACTERS] + "…")
