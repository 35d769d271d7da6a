"""Built-in functions that ask what an object is. They answer as for the real one."""

import copy
import sys
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import numpy as np

from stateloop.expressions.tracing.containers import ReadOnlyDict, ReadOnlyList, ReadOnlySet
from stateloop.expressions.tracing.library import replaces
from stateloop.expressions.tracing.paths import current_run
from stateloop.expressions.tracing.reasons import Untraceable
from stateloop.expressions.tracing.values import (
    ATTRIBUTES,
    NUMBERS,
    Symbol,
    TracedArray,
    concrete,
    target_of,
)
from stateloop.expressions.tracing.views import MISSING, View, bind, find

_ORIGINALS: dict[type, type] = {ReadOnlyList: list, ReadOnlyDict: dict, ReadOnlySet: set}


def _possible_types(value: Any) -> frozenset[type]:
    if isinstance(value, Symbol):
        return value.types
    kind = type(value.entries if isinstance(value, TracedArray) else target_of(value))
    return frozenset({_ORIGINALS.get(kind, kind)})


def _agreed(answers: set[Any]) -> Any:
    if len(answers) > 1:
        raise Untraceable("asks for the type of a value whose type depends on the arguments")
    return answers.pop()


def _classes(classes: Any) -> Any:
    return tuple(map(_classes, classes)) if isinstance(classes, tuple) else target_of(classes)


@replaces(isinstance, always=True)
def _isinstance(value: Any, classes: Any) -> Any:
    return _agreed({issubclass(kind, _classes(classes)) for kind in _possible_types(value)})


@replaces(type, always=True)
def _type(value: Any) -> Any:
    if isinstance(value, TracedArray) and value.entries.shape == (1,):
        # An argument of one entry arrives as a subclass of ndarray.
        raise Untraceable("asks for the exact type of an array of one entry")
    return current_run.get().translate(_agreed(set(_possible_types(value))))


@replaces(hasattr, always=True)
def _hasattr(value: Any, name: str) -> Any:
    if isinstance(value, Symbol | TracedArray):
        return _agreed({hasattr(kind, name) for kind in _possible_types(value)})
    return hasattr(value, name)


@replaces(getattr, always=True)
def _getattr(value: Any, name: str, *default: Any) -> Any:
    return default[0] if default and not _hasattr(value, name) else getattr(value, name)


@replaces(callable, always=True)
def _callable(value: Any) -> bool:
    return callable(target_of(value))


@replaces(vars, always=True)
def _vars(value: Any) -> Any:
    return value.__dict__


replaces(setattr, always=True)(setattr)


class _Super:
    def __init__(self, after: type, instance: View) -> None:
        self.place = after, instance

    def __getattribute__(self, name: str) -> Any:
        after, instance = object.__getattribute__(self, "place")
        if (found := find(type(target_of(instance)), name, after)) is MISSING:
            raise AttributeError(name)
        return bind(found, name, instance)


@replaces(super, always=True)
def _super(*arguments: Any) -> _Super:
    if not arguments:
        frame: Any = sys._getframe()
        while "__class__" not in frame.f_code.co_freevars:
            frame = frame.f_back
        arguments = frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]]
    return _Super(target_of(arguments[0]), arguments[1])


def _itself(value: Any) -> Any:
    return value


def _copy(deep: bool, value: Any) -> Any:
    item = partial(_copy, deep) if deep else _itself
    if isinstance(value, TracedArray):
        return ATTRIBUTES["copy"](value)("K")
    if isinstance(value, dict):
        return {key: item(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(item, value))
    if value is None or isinstance(value, (Symbol, str, *NUMBERS)):
        return value
    raise Untraceable(f"copies a {type(target_of(value)).__name__}")


replaces(copy.copy, always=True)(partial(_copy, False))
replaces(copy.deepcopy, always=True)(partial(_copy, True))


@replaces(np.errstate, always=True)
def _errstate(**settings: Any) -> AbstractContextManager[None]:
    if not set(concrete(list(settings.values()))) <= {"ignore", "warn", "raise"}:
        raise Untraceable("has NumPy report floating-point errors elsewhere")
    return nullcontext()
