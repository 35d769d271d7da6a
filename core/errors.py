"""The errors and the warning that stateloop raises, and the handling of warnings."""

import re
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, Literal

# Stack frames that `warn` skips to find the user's line. `contextmanager` and `np.errstate`, used
# as decorators, add frames between ours.
_OUR_FRAMES = ("stateloop.", "contextlib", "numpy.")


class StateloopError(ValueError):
    """The base of every error that a user's input can cause."""


class WiringError(StateloopError):
    """The blocks, ports or wires of a diagram do not fit together."""


class DesignError(StateloopError):
    """No gain does what was asked."""


class SimulationError(StateloopError):
    """A run cannot start or cannot go on.

    Attributes
    ----------
    response : Response or None
        The part of the run before it failed, where there is one.
    """

    response: Any = None


class ModelFileError(StateloopError):
    """A file does not hold the model that was asked for."""


class DesignWarning(UserWarning):
    """A result is returned, but should not be trusted."""


_collecting: ContextVar[list[str] | None] = ContextVar("collecting", default=None)


def warn(messages: Iterable[str]) -> None:
    """Raise each message as a `DesignWarning` that points at the user's own line."""
    if (collection := _collecting.get()) is not None:
        collection.extend(messages)
        return
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OUR_FRAMES):
        level, frame = level + 1, frame.f_back
    for message in messages:
        warnings.warn(message, DesignWarning, stacklevel=level)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather the messages of `warn` in a list, and raise none. Other threads are not affected."""
    collection: list[str] = []
    token = _collecting.set(collection)
    try:
        yield collection
    finally:
        _collecting.reset(token)


class _ThreadLocalPattern(threading.local):
    """A stand-in for a warning filter's regex, which matches only in the thread that set it."""

    match: Any = re.compile("(?!)").match


@contextmanager
def filter_warnings(
    action: Literal["ignore", "error"] = "ignore",
    category: type[Warning] = Warning,
    message: str = "",
) -> Iterator[None]:
    """A warning filter for this thread and this block alone.

    `warnings.catch_warnings` swaps the filters of the whole process. Two threads that overlap in
    it silence each other, and can leave all warnings off for good.
    """
    pattern = _ThreadLocalPattern()
    pattern.match = re.compile(message).match
    filters: Any = warnings.filters
    entry = (action, pattern, category, None, 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(entry)
