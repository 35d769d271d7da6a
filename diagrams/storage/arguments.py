"""Checks of a built-in type's arguments, where its constructor trusts the caller more than a file."""

from collections.abc import Callable
from typing import Any, get_args

import numpy as np

from stateloop import limits, matrices
from stateloop.blocks.block import Role
from stateloop.blocks.equations import Linear
from stateloop.blocks.state_space import check_names
from stateloop.diagrams.storage.fields import check_keys, expect, strings, unknown
from stateloop.diagrams.storage.format import LONG_LISTS
from stateloop.errors import StateloopError
from stateloop.expressions.graph import Graph
from stateloop.timebase import time_base

Arguments = dict[str, Any]


def check_arguments(name: str, given: Arguments) -> Arguments:
    """The arguments as the constructor of the type of this name may have them."""
    if name not in LONG_LISTS:
        for key, value in given.items():
            advice = "Reduce the model."
            limits.check_size(_longest(value), limits.WIDTH_OF_A_WIRE, key, "entries", advice)
    return given | _CHECKS[name](given) if name in _CHECKS else given


def check_kept(value: object, given: Arguments) -> None:
    """Refuse what a constructor took for something else, such as "no" for true or true for 1."""
    for key, argument in given.items():
        kept = getattr(value, key, None)
        if argument is None:
            continue
        if isinstance(kept, bool):
            expect(argument, bool, key)
        elif isinstance(kept, str):
            expect(argument, str, key)
        elif isinstance(kept, tuple) and isinstance(argument, dict):
            expect(argument, list, key)
        elif _holds_truth(argument):
            raise StateloopError(f"{key} holds true or false where a number should be.")


def _longest(value: Any) -> int:
    if isinstance(value, list):
        return max([len(value), *(_longest(x) for x in value if type(x) is not float)])
    return max(value.shape, default=0) if isinstance(value, np.ndarray) else 0


def _holds_truth(value: Any) -> bool:
    if isinstance(value, list):
        return any(_holds_truth(x) for x in value if type(x) is not float)
    return isinstance(value, bool)


def _width(value: Any, name: str) -> int:
    if not 1 <= (width := expect(value, int, name)) <= limits.WIDTH_OF_A_WIRE:
        raise StateloopError(f"{name} must be from 1 to {limits.WIDTH_OF_A_WIRE:,}, not {width}.")
    return width


def _input(given: Arguments) -> Arguments:
    return {} if given["width"] is None else {"width": _width(given["width"], "width")}


def _seconds(given: Arguments) -> Arguments:
    return {"seconds": matrices.positive(given["seconds"], "seconds")}


def _linear(given: Arguments) -> Arguments:
    A, D = matrices.square(given["A"], "A"), matrices.matrix(given["D"], "D")
    x0, states = given.get("x0"), given.get("states")
    return {
        "A": A,
        "B": matrices.matrix(given["B"], "B", len(A), D.shape[1]),
        "C": matrices.matrix(given["C"], "C", len(D), len(A)),
        "D": D,
        "x0": None if x0 is None else matrices.vector(x0, "x0", len(A)),
        "states": None if states is None else check_names(states, len(A), "state"),
    }


def _linearized(given: Arguments) -> Arguments:
    inputs, outputs = strings(given["inputs"], "inputs"), strings(given["outputs"], "outputs")
    check_names(ports := [*inputs, *outputs], len(ports), "port")
    widths = expect(given["port_widths"], dict, "port_widths")
    check_keys(widths, dict.fromkeys(ports))
    rows, columns = (sum(_width(widths[port], port) for port in side) for side in (outputs, inputs))
    if not isinstance(linear := given["linear"], Linear):
        raise StateloopError("linear must have the type Linear or Approximant.")
    matrices.matrix(linear.D, "D", rows, columns, why="the widths of the ports")
    if (role := given.get("role")) not in (None, *get_args(Role)):
        raise StateloopError(unknown("role", str(role), get_args(Role)))
    return {} if given.get("dt") is None else {"dt": time_base(given["dt"])}


def _operating_point(given: Arguments) -> Arguments:
    states = strings(given["states"], "states")
    return {"states": check_names(states, len(states), "state")}


def _function(given: Arguments) -> Arguments:
    f = given["f"]
    if isinstance(f, Graph) and not (len(f.signature) == 1 and f.signature[0][1] and f.outputs):
        raise StateloopError('f needs one argument with a width, such as "u[1]", and a result.')
    return {}


_CHECKS: dict[str, Callable[[Arguments], Arguments]] = {
    "Approximant": lambda given: _linear(given) | _seconds(given),
    "DroppedDelay": _seconds,
    "Function": _function,
    "Input": _input,
    "Linear": _linear,
    "Linearized": _linearized,
    "OperatingPoint": _operating_point,
}
