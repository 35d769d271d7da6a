"""python-control's nonlinear systems as plain functions of (t, x, u)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import control

from stateloop.matrices import Array


def system_functions(system: control.NonlinearIOSystem) -> tuple[Callable[..., Any], ...]:
    """Its state update and its output, with its parameters as they are at each call."""
    if type(system) is not control.NonlinearIOSystem:
        return system.dynamics, system.output
    # Its own methods write to the system, and so cannot be traced.
    return partial(_update, system), partial(_output, system)


def _update(system: Any, t: float, x: Array, u: Array) -> Any:
    return system.updfcn(t, x, u, system.params)


def _output(system: Any, t: float, x: Array, u: Array) -> Any:
    return x if system.outfcn is None else system.outfcn(t, x, u, system.params)
