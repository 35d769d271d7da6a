"""Checks of the shape of parsed JSON, and errors that say where in a file they arose."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from stateloop.errors import StateloopError
from stateloop.wording import listing, suggestion

Kind = TypeVar("Kind")

_KINDS = {
    dict: "an object",
    list: "a list",
    str: "a string",
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    type(None): "null",
}
_QUOTED_CHARACTERS = 80


class Fault(StateloopError):
    """A cause, and the places that lead to it from the outside in."""

    def __init__(self, cause: str, places: tuple[str, ...]) -> None:
        super().__init__(f"In {', '.join(places)}: {cause}")
        self.cause, self.places = cause, places


@contextmanager
def within(place: str) -> Iterator[None]:
    """Add a place to whatever fails inside. A constructor may raise anything on a wrong argument."""
    try:
        yield
    except Fault as fault:
        raise Fault(fault.cause, (shortened(place), *fault.places)) from fault.__cause__
    except Exception as fault:
        own = isinstance(fault, StateloopError)
        cause = str(fault) if own else f"It cannot be made ({type(fault).__name__}: {fault})."
        raise Fault(cause, (shortened(place),)) from fault


def expect(data: Any, kind: type[Kind], name: str) -> Kind:
    """Check the JSON type of a value. true is no number."""
    if not isinstance(data, kind) or (kind is int and isinstance(data, bool)):
        found = _KINDS.get(type(data), f"a {type(data).__name__}")
        raise StateloopError(f"{name} must be {_KINDS[kind]}, not {found}.")
    return data


def strings(data: Any, name: str) -> list[str]:
    """Check a list of strings."""
    return [expect(item, str, f"Each entry of {name}") for item in expect(data, list, name)]


def check_keys(
    data: Collection[str], needed: Collection[str], optional: Collection[str] = ()
) -> None:
    """An unknown key is refused, since passing over a misspelt one would change the diagram."""
    for key in data:
        if key not in needed and key not in optional:
            raise StateloopError(unknown("key", key, [*needed, *optional]))
    if missing := [repr(key) for key in needed if key not in data]:
        raise StateloopError(f"It lacks {listing(missing)}.")


def unknown(noun: str, name: str, choices: Collection[str]) -> str:
    """The sentences for a name that is not among the choices."""
    name = shortened(name)
    return f"There is no {noun} {name!r}. {suggestion(name, choices)}"


def shortened(text: str, length: int = _QUOTED_CHARACTERS) -> str:
    """Text from a file, cut to a length that a message can hold."""
    return text if len(text) <= length else f"{text[:length]}…"
