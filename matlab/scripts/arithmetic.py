"""Operators on systems, as the connections of `stateloop.matlab`."""

from collections.abc import Callable
from typing import Any

import control
import numpy as np

from stateloop.designers.models.transfer import Ratio, ratios_of
from stateloop.matlab.functions import connections
from stateloop.matlab.functions.results import transfer_function
from stateloop.matlab.scripts.limits import (
    MAX_CHANNELS,
    MAX_DEGREE,
    MAX_ORDER,
    Budget,
    UnknownValue,
)
from stateloop.matlab.scripts.operators import solve
from stateloop.matlab.scripts.systems import charge
from stateloop.matlab.scripts.values import describe, is_system, real, square, whole
from stateloop.matlab.workspace import has_own_states, with_own_states


def arithmetic(budget: Budget, sign: str, left: Any, right: Any) -> Any:
    """``left sign right``, of which at least one is a system."""
    system = left if is_system(left) else right
    outputs, inputs = system.noutputs, system.ninputs
    if sign == "*":
        first, second = _expand_scalar(right, np.eye(inputs)), _expand_scalar(left, np.eye(outputs))
        return _connect(budget, connections.series, first, second)
    if sign == "+":
        terms = (_expand_scalar(term, np.ones((outputs, inputs))) for term in (left, right))
        return _connect(budget, connections.parallel, *terms)
    if sign == "-":
        negated = arithmetic(budget, "*", -np.eye(1), right) if is_system(right) else -real(right)
        return arithmetic(budget, "+", left, negated)
    if sign == "/":
        return arithmetic(budget, "*", left, _inverse(budget, right))
    if sign == "\\":
        return arithmetic(budget, "*", _inverse(budget, left), right)
    if sign != "^":
        raise UnknownValue(f"{sign} is not read for systems")
    power = whole(right)
    if abs(power) > MAX_DEGREE:
        raise UnknownValue(f"the power of a system is past the limit of {MAX_DEGREE}")
    if not power:
        return np.eye(inputs)
    result = factor = _inverse(budget, left) if power < 0 else left
    for _ in range(abs(power) - 1):
        result = arithmetic(budget, "*", result, factor)
    return result


def feedback(budget: Budget, forward: Any, back: Any, *others: Any) -> Any:
    """``feedback(forward, back, feedin, feedout, sign)``."""
    return _connect(budget, connections.feedback, forward, back, *others)


def _expand_scalar(value: Any, pattern: Any) -> Any:
    """One number stands for a diagonal in a product, and for every entry in a sum."""
    return value * pattern if not is_system(value) and real(value).size == 1 else value


def _connect(budget: Budget, connect: Callable[..., Any], *arguments: Any) -> Any:
    rational = any(isinstance(value, control.TransferFunction) for value in arguments)
    for gain in (value for value in arguments if not is_system(value)):
        if max(real(gain).shape) > (MAX_CHANNELS if rational else MAX_ORDER):
            raise UnknownValue(f"{describe(gain)} is past the limit for the channels of a system")
    charge(budget, *arguments)
    result = connect(*arguments)
    charge(budget, result)
    return with_own_states(result, rational or has_own_states(*arguments))


def _inverse(budget: Budget, value: Any) -> Any:
    if not is_system(value):
        return solve(budget, square(value), np.eye(len(value)))
    if not (isinstance(value, control.TransferFunction) and value.issiso()):
        raise UnknownValue("only a single transfer function can be divided by")
    ratio = ratios_of(value)[0, 0]
    if not ratio.num:
        raise UnknownValue("the transfer function to divide by is zero")
    return transfer_function(np.array([[Ratio(ratio.den, ratio.num)]]), value.dt)
