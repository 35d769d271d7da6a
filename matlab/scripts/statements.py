"""Following the statements of a script, as far as its branches and loops are certain."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from stateloop.errors import ModelFileError, filter_warnings
from stateloop.matlab.scripts import effects
from stateloop.matlab.scripts.expressions import Scope
from stateloop.matlab.scripts.grammar import Node, walk
from stateloop.matlab.scripts.invalidation import InvalidatingScope, Jump, attempt
from stateloop.matlab.scripts.limits import (
    MAX_LOOP_WORK,
    OPERATION_WORK,
    UnknownValue,
    UnreadableScript,
)
from stateloop.matlab.scripts.parsing import parse_expression, parse_script, root
from stateloop.matlab.scripts.values import (
    Cell,
    logical,
    numeric,
    scalar,
    to_external,
    to_internal,
)
from stateloop.matlab.workspace import Workspace


def read_script(text: str, source: str) -> Workspace:
    """The variables at the end of a script, which is read and never run.

    Parameters
    ----------
    text
        The script.
    source
        The name of its file, for messages.

    Raises
    ------
    ModelFileError
        If the text is not a whole script, or is past a limit.
    """
    with _reading(source):
        reader = _Reader()
        reader.script(parse_script(text))
    variables = {name: value for name, value in reader.variables.items() if name != "ans"}
    unknown = {name: str(v) for name, v in variables.items() if isinstance(v, UnknownValue)}
    values = {name: to_external(v) for name, v in variables.items() if name not in unknown}
    return Workspace(source, values, unknown, tuple(reader.calls))


def evaluate(text: str, among: Workspace | None = None) -> Any:
    """The value of one expression, such as ``[0 1; -2 -3]``, or ``C'*C`` among a file's variables.

    Here i and j are imaginary, whatever a loop of the file has left in them.

    Raises
    ------
    ModelFileError
        If the text is not one expression, or its value cannot be had.
    """
    with _reading(repr(text if len(text) <= 60 else text[:57] + "...")):
        node, scope = parse_expression(text), Scope()
        names = {part.text for part in walk(node) if part.kind == "name"} - {"i", "j"}
        if among is not None:
            for name in names & {*among, *among.unknown}:
                scope.store(name, _from_workspace(among[name]))
        return to_external(attempt(lambda: scope.value(node)))


def _from_workspace(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _from_workspace(member) for name, member in value.items()}
    return (
        Cell([[_from_workspace(member) for member in value]])
        if isinstance(value, list)
        else to_internal(value)
    )


@contextmanager
def _reading(source: str) -> Iterator[None]:
    with filter_warnings(), np.errstate(all="ignore"):
        try:
            yield
        except (UnreadableScript, UnknownValue) as fault:
            where = f"{source}, line {fault.line}" if fault.line else source
            raise ModelFileError(f"{where}: {fault.cause.rstrip('.')}.") from None
        except RecursionError:
            raise ModelFileError(f"{source}: it nests too deeply to be read.") from None


class _Reader(InvalidatingScope):
    def __init__(self) -> None:
        super().__init__()
        self.loop_work = 0.0
        self.loop_start: float | None = None

    def script(self, block: Node) -> None:
        nodes = list(walk(block, closed=()))
        # Parsing counts as work too. Numbers and their signs are exempt, so that a large matrix
        # fits.
        self.budget.spend(
            2 * OPERATION_WORK * sum(n.kind not in ("number", "unary") for n in nodes)
        )
        functions = [node for node in nodes if node.kind == "function"]
        self.functions = {node.text: node for node in functions}
        if any(effects.find_mentions(node, ("evalin", "assignin")) for node in functions):
            self.evaluators.update(self.functions)
        if functions and all(part.kind == "function" for part in block.parts):
            inputs, block = functions[0].parts
            for name in inputs.parts:
                self.store(
                    name.text, UnknownValue(f"{name.text} is an input of the function", name.line)
                )
            if inputs.text == "closed" and any(node.kind == "function" for node in walk(block)):
                # A nested function shares the variables of the one around it.
                self.evaluators.update(self.functions)
        handles = [node for node in walk(block) if node.kind == "handle"]
        if any(effects.find_mentions(node, self.evaluators) for node in handles):
            # Any variable may come to hold such a handle, and any function may call it.
            line = effects.find_mentions(Node("block", "", 1, handles), self.evaluators)[0].line
            self._skip(block, UnknownValue("a function handle here may change any variable", line))
            return
        try:
            self._block(block)
        except Jump:
            return

    def _block(self, block: Node) -> None:
        for position, statement in enumerate(block.parts):
            try:
                self._statement(statement)
            except Jump as jump:
                if jump.uncertainty:
                    self._skip(
                        Node("block", "", block.line, block.parts[position + 1 :]), jump.uncertainty
                    )
                raise
            except UnreadableScript as fault:
                raise UnreadableScript(fault.cause, fault.line or statement.line) from None

    def _statement(self, node: Node) -> None:
        self.budget.spend(OPERATION_WORK)
        self.targets = tuple(root(target).text for target in effects.assignment_targets(node))
        self.visited.clear()
        if node.kind in ("break", "continue", "return"):
            stray = node.kind != "return" and self.loop_start is None
            uncertainty = UnknownValue(f"{node.kind} stands outside any loop", node.line)
            raise Jump(node.kind, uncertainty if stray else None)
        if node.kind == "function":
            return
        if node.kind in ("assign", "show", "command"):
            self._simple(node)
            return
        try:
            if node.kind in ("if", "switch"):
                self._branch(node)
            elif node.kind in ("for", "while"):
                self._loop(node)
            else:
                cause = (
                    node.text if node.kind == "broken" else f"a {node.text} block is not followed"
                )
                raise UnknownValue(cause)
        except UnknownValue as fault:
            uncertainty = fault.at(node.line)
            if fault.line:
                cause = f"{fault.cause}, so the {node.kind} of line {node.line} is not followed"
                uncertainty = UnknownValue(
                    fault.cause if ", so the " in fault.cause else cause, fault.line
                )
            self._skip(node, uncertainty)
            returns = [part for part in walk(node) if part.kind == "return" or self._exits(part)]
            if returns:
                cause = "the script may or may not stop here"
                raise Jump("return", UnknownValue(cause, returns[0].line)) from None
            if effects.leaves_loop(node):
                raise Jump("break", uncertainty) from None

    def _exits(self, node: Node) -> bool:
        name = effects.call_of(node)[0] if node.kind in ("show", "command") else ""
        return name in ("exit", "quit") and name not in self.variables

    def _evaluate_test(self, node: Node) -> Any:
        self.budget.spend(OPERATION_WORK / 5 * sum(1 for _ in walk(node, closed=())))
        if self._evaluator_in(node):
            raise UnknownValue("its test may change variables")
        return attempt(lambda: self.value(node))

    def _is_true(self, test: Node) -> bool:
        if test.kind == "unary" and test.text == "()":
            return self._is_true(test.parts[0])
        value = self._evaluate_test(test)
        if numeric(value).size == 0 and test.text == "|":
            raise UnknownValue("in a test, | with an empty matrix may or may not short-circuit")
        return bool(value.size and logical(value).all())

    def _branch(self, node: Node) -> None:
        parts = list(node.parts)
        subject = self._evaluate_test(parts.pop(0)) if node.kind == "switch" else None
        for test, block in zip(parts[::2], parts[1::2], strict=True):
            if test.kind == "otherwise" or (
                self._is_true(test)
                if subject is None
                else _matches(subject, self._evaluate_test(test))
            ):
                self._block(block)
                return

    def _iterations(self, node: Node) -> Iterator[None]:
        if node.kind == "while":
            while self._is_true(node.parts[0]):
                yield
            return
        name, values = node.parts[0].text, self._evaluate_test(node.parts[1])
        if numeric(values).size == 0:
            if values.shape[1]:
                raise UnknownValue("MATLAB and Octave differ on a loop over columns of no rows")
            self._set(name, UnknownValue("the loop over it makes no pass", node.line))
        for k in range(values.shape[1]):
            self._set(name, to_internal(values[:, k : k + 1].copy()))
            yield

    def _loop(self, node: Node) -> None:
        outermost = self.loop_start is None
        start = self.loop_start = self.budget.work if self.loop_start is None else self.loop_start
        try:
            for _ in self._iterations(node):
                self.budget.spend(OPERATION_WORK)
                if self.loop_work + self.budget.work - start > MAX_LOOP_WORK:
                    raise UnknownValue("the loop is too long to be followed")
                try:
                    self._block(node.parts[-1])
                except Jump as jump:
                    if jump.uncertainty:
                        self._skip(node, jump.uncertainty)
                    # The remaining iterations may or may not run, and may reach a return earlier in
                    # the body.
                    if jump.uncertainty and jump.kind != "return":
                        raise UnknownValue(jump.uncertainty.cause, jump.uncertainty.line) from None
                    if jump.kind == "return":
                        raise
                    if jump.kind == "break":
                        return
        finally:
            if outermost:
                self.loop_work += self.budget.work - start
                self.loop_start = None

    def _simple(self, node: Node) -> None:
        if self._evaluator_in(node):
            self._skip(node, UnknownValue("the statement is not followed", node.line))
            return
        try:
            if node.kind == "assign":
                attempt(lambda: self._assign(node.parts[:-1], node.parts[-1]))
            elif not self._command(node, None):
                self._set("ans", attempt(lambda: self.value(node.parts[0])), bare=node.parts[0])
        except UnknownValue as fault:
            for target in (
                effects.assignment_targets(node)
                if node.kind == "assign"
                else [Node("name", "ans", 0)]
            ):
                self._invalidate(target, fault.at(node.line))
        # A system may be built inside a call that was passed over, as in step(ss(A, B, C, D)).
        for call in self._recorded_calls(node):
            if id(call) not in self.visited:
                try:
                    attempt(lambda call=call: self.value(call))  # type: ignore[misc]
                except UnknownValue:
                    continue

    def _assign(self, targets: Sequence[Node], source: Node) -> None:
        deleting = source.kind == "matrix" and not source.parts
        for target, value in zip(targets, self.results(source, len(targets)), strict=True):
            if target.kind != "~" and isinstance(value, UnknownValue):
                self._invalidate(target, value.at(source.line))
            elif target.kind != "~":
                name, updated = (
                    root(target).text,
                    self.assign_part(target, value, deleting=deleting),
                )
                if target.kind == "field":
                    self._update_recorded_system(target, updated)
                self._set(name, updated)


def _matches(subject: Any, case: Any) -> bool:
    if isinstance(case, Cell):
        return any(_matches(subject, member) for member in case.members)
    if isinstance(subject, str) and isinstance(case, str):
        return subject == case
    return scalar(subject) == scalar(case)
