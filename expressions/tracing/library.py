"""Calls of code that is not traced itself: replaced, run on constants if pure, or refused."""

import cmath
import math
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numpy as np
from scipy import linalg, special

from stateloop.expressions.tracing.reasons import Untraceable, name_of
from stateloop.expressions.tracing.values import adopt, concrete, is_symbolic, operate

_Function = TypeVar("_Function", bound=Callable[..., Any])

# By the id of the function that each replaces, since a user's callable may not be hashable.
_ALWAYS: dict[int, Callable[..., Any]] = {}
_ON_SYMBOLS: dict[int, Callable[..., Any]] = {}

# These read or write files, settings or memory that belongs to something else.
_IMPURE_PREFIXES = ("load", "save", "set_", "seterr", "setbuf", "get", "show_", "from", "nested_")
_IMPURE_NAMES = {"genfromtxt", "memmap", "info", "test", "printoptions", "errstate", "ndarray"}
_IMPURE_NAMES |= {"nditer", "shares_memory", "may_share_memory", "recarray", "datetime64"}
_VARYING_MODULES = {"random", "_random", "time", "datetime", "secrets", "uuid"}


def replaces(*functions: Any, always: bool = False) -> Callable[[_Function], _Function]:
    """Register what is called for these functions when an argument holds a symbol, or always."""

    def register(replacement: _Function) -> _Function:
        (_ALWAYS if always else _ON_SYMBOLS).update(dict.fromkeys(map(id, functions), replacement))
        return replacement

    return register


def is_known(function: Any) -> bool:
    key = id(function)
    return key in _ALWAYS or key in _pure_functions() or isinstance(function, np.ufunc)


def call_library(function: Any, /, *arguments: Any, **options: Any) -> Any:
    if replacement := _ALWAYS.get(id(function)):
        return replacement(*arguments, **options)
    if id(function) not in _pure_functions():
        raise Untraceable(f"calls {name_of(function)}, which {_why_not(function)}")
    if (out := options.pop("out", None)) is not None:
        mask = options.pop("where", True) if isinstance(function, np.ufunc) else True
        result = call_library(function, *arguments, **options)
        out[...] = result if mask is True else call_library(np.where, mask, result, out)
        return out
    if not is_symbolic((*arguments, *options.values())):
        return call_on_constants(function, *arguments, **options)
    if replacement := _ON_SYMBOLS.get(id(function)):
        return replacement(*arguments, **options)
    if isinstance(function, np.ufunc) and len(arguments) == function.nin and not options:
        return operate(function, *arguments)
    raise Untraceable(f"calls {name_of(function)}, which is traced only on constants")


def call_on_constants(function: Any, /, *arguments: Any, **options: Any) -> Any:
    plain = {name: concrete(value) for name, value in options.items()}
    return adopt(function(*concrete(arguments), **plain))


@cache
def _pure_functions() -> dict[int, Any]:
    modules = (math, cmath, np, np.linalg, np.fft, np.polynomial.polynomial, linalg, special)
    functions = [
        value
        for module in modules
        for name, value in list(vars(module).items())
        if callable(value)
        and not name.startswith(("_", *_IMPURE_PREFIXES))
        and name not in _IMPURE_NAMES
    ]
    return {id(function): function for function in (*functions, float, int, complex)}


def _why_not(function: Any) -> str:
    if function is print:
        return "writes text at every call"
    owner = getattr(function, "__self__", None)
    modules = (getattr(function, "__module__", None), type(owner).__module__)
    if any(_VARYING_MODULES.intersection(str(module).split(".")) for module in modules):
        return "may give another value each time"
    return "is not known to depend on its arguments alone"
