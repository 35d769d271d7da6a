"""Invalidating the variables that unevaluated statements may have changed."""

import dataclasses
import fnmatch
from collections.abc import Callable, Iterator
from typing import Any

from stateloop.matlab.scripts import effects, systems
from stateloop.matlab.scripts.expressions import FUNCTIONS, RECORDED, Scope
from stateloop.matlab.scripts.grammar import Node, walk
from stateloop.matlab.scripts.limits import OPERATION_WORK, UnknownValue
from stateloop.matlab.scripts.parsing import ACCESSES, root
from stateloop.matlab.scripts.values import (
    Cell,
    is_system,
)


def attempt(compute: Callable[[], Any]) -> Any:
    """Turn a failure inside a numerical library into the cause of an unknown value."""
    try:
        return compute()
    except (ValueError, ArithmeticError, LookupError, TypeError, NotImplementedError) as fault:
        raise UnknownValue(f"the arithmetic failed: {fault}") from None
    except RecursionError:
        raise UnknownValue("the expression nests too deeply") from None


class Jump(Exception):
    """A break, continue or return. If `uncertainty` is set, it may or may not be taken."""

    def __init__(self, kind: str, uncertainty: UnknownValue | None = None) -> None:
        self.kind, self.uncertainty = kind, uncertainty


class InvalidatingScope(Scope):
    """A scope that marks as unknown whatever skipped code, or a command, may have changed."""

    def __init__(self) -> None:
        super().__init__()
        self.shared: dict[str, UnknownValue] = {}
        self.evaluators = set(effects.EVALUATORS)
        self.skipped_calls: set[int] = set()

    def _set(self, name: str, value: Any, bare: Node | None = None) -> None:
        # Showing a variable leaves ans alone.
        if not (bare and bare.kind == "name" and bare.text in self.variables):
            self.store(name, self.shared.get(name, value))

    def _invalidate(self, target: Node, uncertainty: UnknownValue) -> None:
        name = root(target).text
        if target.kind != "name":
            self._update_recorded_system(target, uncertainty)
            if isinstance(self.variables.get(name), UnknownValue):
                return
        self.store(name, uncertainty)

    def _update_recorded_system(self, target: Node, new: Any) -> None:
        """Apply a property that is set later, such as a delay, to the call that built the system.

        `new` is the whole variable after the change, in which the system may be a field.
        """
        path = []
        while target.kind in ACCESSES:
            path.append(target.text)
            target = target.parts[0]
        name = target.text
        old = self.variables.get(name)
        while isinstance(old, dict) and len(path) > 1:
            field = path.pop()
            old, new = old.get(field), new.get(field) if isinstance(new, dict) else new
        if not is_system(old):
            return
        self.budget.spend(100 * len(self.calls))
        for k, call in enumerate(self.calls):
            if call.results and call.results[0] is old and name in call.targets:
                lost = isinstance(new, UnknownValue)
                arguments, results = ((str(new),), ()) if lost else (call.arguments, (new,))
                self.calls[k] = dataclasses.replace(call, arguments=arguments, results=results)

    def _invalidate_all(
        self, uncertainty: UnknownValue, pattern: Callable[[str], bool] | None = None
    ) -> None:
        self.budget.spend(OPERATION_WORK * len(self.variables))
        for name in list(self.variables):
            if pattern is None or pattern(name):
                self.store(name, uncertainty)

    def _invalidate_workspace(self, what: str, line: int) -> None:
        self.hidden = UnknownValue(f"{what} may set any variable", line)
        self._invalidate_all(self.hidden)

    def _evaluator_in(self, node: Node) -> Node | None:
        found = effects.find_mentions(node, self.evaluators)
        targets = set(map(id, map(root, effects.assignment_targets(node))))
        return next(
            (n for n in found if n.text not in self.variables and id(n) not in targets), None
        )

    def _recorded_calls(self, node: Node) -> Iterator[Node]:
        targets = set(map(id, effects.assignment_targets(node)))
        for part in walk(node):
            self.budget.spend(OPERATION_WORK / 5)
            name = effects.call_of(part)[0] if part.kind == "index" else ""
            if name in RECORDED and name not in self.variables and id(part) not in targets:
                yield part

    def _skip(self, node: Node, uncertainty: UnknownValue) -> None:
        """Invalidate all that this code may change, whether it runs once, many times or never."""
        evaluator = None
        for part in walk(node):
            self.budget.spend(OPERATION_WORK)
            if part.kind in ("assign", "show", "broken"):
                self.targets = tuple(
                    root(target).text for target in effects.assignment_targets(part)
                )
                for call in self._recorded_calls(part):
                    if id(call) not in self.skipped_calls:
                        self.record(call.parts[0].text, call, [str(uncertainty)], ())
                    self.skipped_calls.add(id(call))
            if part.kind == "broken" and (built := effects.find_mentions(part, ("ss", "dss"))):
                self.record("ss", built[0], [str(uncertainty)], ())
            if part.kind in ("name", "command") and part.text in self.evaluators:
                evaluator = evaluator or self._evaluator_in(part)
            if part.kind in ("show", "command"):
                self._command(part, uncertainty)
                self.store("ans", uncertainty)
            for target in effects.assignment_targets(part):
                self._invalidate(target, uncertainty)
        if evaluator:
            self._invalidate_workspace(evaluator.text, evaluator.line)

    def _command(self, node: Node, uncertainty: UnknownValue | None) -> bool:
        """Deal with a statement that takes no result. False if it is an expression to evaluate."""
        name, arguments = effects.call_of(node)
        if name in self.variables and node.kind == "command":
            self.store(name, UnknownValue(f"{name} is used as a command", node.line))
        elif name in self.variables or not name:
            return False
        elif name in self.functions:
            pass
        elif name in effects.COMMANDS:
            self._builtin(name, arguments, node.line, uncertainty)
            return True
        elif name in FUNCTIONS and name not in effects.PASSIVE and node.kind == "show":
            return False
        elif not arguments and name not in effects.PASSIVE:
            self._invalidate_workspace(f"{name} may be another script, which", node.line)
        self.store("ans", UnknownValue(f"{name} is passed over", node.line))
        return True

    def _builtin(
        self, name: str, arguments: list[Node], line: int, uncertainty: UnknownValue | None
    ) -> None:
        literal = all(argument.kind in ("text", "string") for argument in arguments)
        words = [argument.text for argument in arguments]
        if name == "set":
            self._set_properties(arguments, line, uncertainty)
        elif name in ("error", "exit", "quit"):
            if not uncertainty and name == "error":
                raise Jump("return", UnknownValue("the script stops here with an error", line))
            if not uncertainty:
                raise Jump("return")
        elif name in effects.CLEARERS and literal:
            self._clear(name, words, line, uncertainty)
        elif name in effects.DECLARERS and literal:
            self._declare(name, words, line)
        elif name == "load" and literal and (names := _loaded_names(words)):
            for variable in names:
                self.store(variable, UnknownValue("load reads it from another file", line))
        else:
            self._invalidate_workspace(name, line)

    def _set_properties(
        self, arguments: list[Node], line: int, uncertainty: UnknownValue | None
    ) -> None:
        """``set(system, name, value)`` changes its first argument. On a figure it does nothing here."""
        if not arguments or not is_system(system := self.variables.get(root(arguments[0]).text)):
            if arguments and isinstance(self.variables.get(root(arguments[0]).text), dict | Cell):
                part = Node("field", "", line, arguments[:1])
                self._invalidate(part, UnknownValue("set may change it", line))
            return
        name = root(arguments[0]).text
        try:
            if uncertainty or arguments[0].kind != "name":
                raise uncertainty.at(line) if uncertainty else UnknownValue("set may change it")
            pairs = attempt(lambda: [self.value(argument) for argument in arguments[1:]])
            changed = attempt(lambda: systems.with_properties(self.budget, system, pairs))
        except UnknownValue as fault:
            changed = fault.at(line)
        self._update_recorded_system(arguments[0], changed)
        self._set(name, changed)

    def _declare(self, command: str, words: list[str], line: int) -> None:
        kind = "symbolic" if command == "syms" else f"{command}, so any function may change it"
        for word in words:
            spaced = word.translate(str.maketrans("(),=", "    "))
            for name in filter(str.isidentifier, spaced.split()):
                if command == "syms" and name in (
                    "real",
                    "positive",
                    "integer",
                    "rational",
                    "clear",
                ):
                    continue
                self.store(name, UnknownValue(f"{name} is {kind}", line))
                if command != "syms":
                    self.shared[name] = self.variables[name]
        if command == "syms" and any(word.startswith("[") for word in words):
            self._invalidate_workspace("syms with a size", line)

    def _clear(
        self, command: str, words: list[str], line: int, uncertainty: UnknownValue | None
    ) -> None:
        options = [word.lstrip("-") for word in words[:1] if command == "clear"]
        if options and options[0] not in self.variables:
            if options[0] in ("functions", "mex", "import") or words[0] == "-f":
                return
            if options[0] in ("all", "variables", "classes", "java") or words[0] in ("-a", "-v"):
                words = words[1:] if words[0] in ("-v", "-variables") else []
        mark = next((w for w in words if w in ("-except", "-x", "-exclusive")), None)
        chosen, kept = (
            (words[: words.index(mark)], words[words.index(mark) + 1 :]) if mark else (words, [])
        )
        if "global" in chosen or "-global" in chosen:
            chosen = [word for word in chosen if word not in ("global", "-global")]
            if not chosen or not set(chosen) <= set(self.shared):
                return
        if not all(
            word.replace("*", "a").replace("?", "a").isidentifier() for word in chosen + kept
        ):
            # A regular expression from a file could take for ever to match.
            self._invalidate_all(UnknownValue(f"this form of {command} may have removed it", line))
            return
        self.budget.spend(OPERATION_WORK * len(self.variables) * (1 + len(words)))
        for name in list(self.variables):
            if _among(name, chosen or ["*"]) and not _among(name, kept):
                if uncertainty:
                    self.store(name, uncertainty)
                else:
                    self.remove(name)
                    self.shared.pop(name, None)
        if not uncertainty and not words:
            self.hidden = None


def _among(name: str, patterns: list[str]) -> bool:
    return any(fnmatch.fnmatchcase(name, pattern) for pattern in patterns)


def _loaded_names(words: list[str]) -> list[str]:
    """The variables that ``load file a b`` names, or none if it may set others."""
    named = len(words) > 1 and words[0].endswith(".mat") and all(map(str.isidentifier, words[1:]))
    return words[1:] if named else []
