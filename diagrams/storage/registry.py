"""The user's classes and functions that a file may name."""

from collections.abc import Callable
from types import MethodType
from typing import Any, TypeVar

from stateloop.errors import StateloopError
from stateloop.values import parameters

Thing = TypeVar("Thing", bound=Callable[..., Any])

_registered: dict[str, Callable[..., Any]] = {}


def register(thing: Thing, name: str | None = None) -> Thing:
    """Let saved diagrams name a class or a function of your own. It also serves as a decorator.

    A file holds the name and no code, so the program that loads it must make the same call.

    Parameters
    ----------
    thing : class or function
        A block class or a designer class, which keeps each argument of its ``__init__`` in an
        attribute of the same name, as a dataclass does. Or a function that cannot be traced.
    name : str, optional
        What files call it; by default its own name. These names are kept apart from those of the
        built-in types. Defining the thing anew, as a notebook does, takes over its name.

    Returns
    -------
    thing
        Unchanged.
    """
    if not callable(thing):
        raise StateloopError(
            f"register takes a class or a function, not a {type(thing).__name__}. "
            "For a block or a designer, give its class."
        )
    if isinstance(thing, type):
        if thing.__module__.startswith("stateloop."):
            raise StateloopError(f"{thing.__name__} is built in, and needs no registering.")
        if parameters(thing) is None:
            raise StateloopError(
                f"{thing.__name__} takes *args or **kwargs, but a file keeps arguments by name. "
                "Name each one in its __init__."
            )
    if name is None:
        name = getattr(thing, "__name__", "")
        if not str(name).isidentifier():
            raise StateloopError('This function has no name. Give one: register(f, "name").')
    if not isinstance(name, str) or not name.strip():
        raise StateloopError(f"The name must be a non-empty string, not {name!r}.")
    if _definition(holder := _registered.get(name, thing)) != _definition(thing):
        raise StateloopError(
            f"The name {name!r} is registered already, for {_definition(holder)}. "
            'Give another: register(thing, "name").'
        )
    # It moves to the end, since of several names for one thing the newest is written.
    _registered.pop(name, None)
    _registered[name] = thing
    return thing


def registered(name: str) -> Callable[..., Any] | None:
    """What goes by this name."""
    return _registered.get(name)


def registered_name(thing: object) -> str | None:
    """The name that a class or a function was last given."""
    # A bound method is a new object each time it is read.
    is_method = isinstance(thing, MethodType)
    for name, known in list(_registered.items())[::-1]:
        if known is thing or (is_method and known == thing):
            return name
    return None


def _definition(thing: object) -> str:
    named = thing if hasattr(thing, "__qualname__") else type(thing)
    return f"{getattr(named, '__module__', None)}.{named.__qualname__}"
