"""What stops a trace, and the clause that tells the user which line it was."""

import linecache
import re
import sysconfig
from functools import partial
from traceback import walk_tb
from types import CodeType
from typing import Any, TypeAlias

Place: TypeAlias = tuple[CodeType, int]

_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_ADDRESS_OR_FOLDER = r" at 0x\w+|(?<![\w)])(?:[A-Z]:)?(?:[/\\][\w.-]+)+[/\\]"
_QUOTED_CHARACTERS = 80


class Untraceable(BaseException):
    """Not an `Exception`, so that no library on the way takes it for an error of its own.

    The cause continues a sentence whose subject is the line: "calls print, which…".
    """

    def __init__(self, cause: str, place: Place | None = None) -> None:
        self.cause, self.place = cause, place

    @property
    def writes(self) -> bool:
        """Whether the function changes something outside itself, as all such causes say."""
        return self.cause.startswith("changes ")


class TracedGlobals(dict[str, Any]):
    """The globals of a traced copy of a function, by which its frames are recognised."""


def explain(error: BaseException, function: Any) -> str:
    """One clause that names the innermost line of the user's own code, and the cause."""
    places = [
        (frame.f_code, line)
        for frame, line in walk_tb(error.__traceback__)
        if isinstance(frame.f_globals, TracedGlobals)
    ]
    if isinstance(error, Untraceable):
        cause = error.cause
        places += [error.place] if error.place else []
    else:
        message = re.sub(_ADDRESS_OR_FOLDER, "", str(error))
        cause = f"raises {type(error).__name__} when traced"
        cause += f" ({_shortened(message.splitlines()[0])})" if message else ""
    if not places:
        return f"{name_of(function)} {cause}"
    own = [place for place in places if not _is_in_library(place[0])]
    code, line = own[-1] if own else places[0]
    text = _shortened(linecache.getline(code.co_filename, line).strip())
    # A comprehension has a frame of its own, but the user knows it by the function around it.
    name = re.sub(r"(\.<locals>)?\.<(genexpr|\w+comp)>", "", code.co_qualname).rpartition(".")[2]
    name = "a lambda" if name == "<lambda>" else name
    return f"line {line} of {name}{f', `{text}`,' if text else ''} {cause}"


def name_of(value: Any) -> str:
    if isinstance(value, partial):
        return name_of(value.func)
    # A user's own __getattr__ is not run, since it may raise anything.
    name = None if hasattr(type(value), "__getattr__") else getattr(value, "__name__", None)
    if not isinstance(name, str):
        return type(value).__name__
    return "a lambda" if name == "<lambda>" else name


def _is_in_library(code: CodeType) -> bool:
    return code.co_filename.startswith((*_LIBRARY_FOLDERS, "<frozen "))


def _shortened(text: str) -> str:
    return text if len(text) <= _QUOTED_CHARACTERS else text[: _QUOTED_CHARACTERS - 1] + "…"
