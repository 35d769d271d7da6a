"""Arguments as MATLAB writes them: [], Ts = -1, indices from 1, and name-value pairs."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ParamSpec, TypeVar

import control
import numpy as np

from stateloop import matrices
from stateloop.blocks.state_space import Plant, StateSpace
from stateloop.designers.models.systems import control_system, is_system, realise
from stateloop.errors import StateloopError
from stateloop.matrices import Array
from stateloop.timebase import TimeBase
from stateloop.wording import count, listing, suggestion

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def call_forms(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make a call that does not fit the signature raise an error that shows it, not a TypeError."""
    signature = inspect.signature(function)
    names = [
        "…" if p.kind is p.VAR_POSITIONAL else name + "=…" * (p.kind is p.KEYWORD_ONLY)
        for name, p in signature.parameters.items()
    ]

    @functools.wraps(function)
    def checked(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        try:
            signature.bind(*arguments, **keywords)
        except TypeError as fault:
            raise StateloopError(
                f"This call does not fit {function.__name__}({', '.join(names)}): {fault}. Model "
                "arrays, option objects, plot styles and matrices in the place of a system are "
                "not supported."
            ) from None
        return function(*arguments, **keywords)

    return checked


def result_count(nargout: Any, caller: str, most: int) -> int:
    """Check how many results are asked for."""
    if not isinstance(nargout, int | np.integer) or not 1 <= nargout <= most:
        raise StateloopError(f"{caller} has {most} results, so nargout cannot be {nargout!r}.")
    return int(nargout)


def is_empty(value: Any) -> bool:
    """Whether an argument is left out or []."""
    if isinstance(value, list | tuple):
        return all(is_empty(item) for item in value)
    return value is None or (isinstance(value, np.ndarray) and not value.size)


def sample_time(Ts: Any) -> TimeBase:
    """MATLAB's Ts as python-control's dt."""
    if is_empty(Ts):
        return 0
    if Ts is True or (period := matrices.scalar(Ts, "Ts")) == -1:
        return True
    if period < 0:
        raise StateloopError(
            f"Ts is {period:g}. Give the sample time in seconds, 0 for continuous time, "
            "or -1 for discrete time with an unknown period."
        )
    return period or 0


def as_Ts(dt: TimeBase | None) -> float:
    """python-control's dt as MATLAB's Ts, which is −1 for an unknown period."""
    return -1.0 if dt is True else float(dt or 0)


def state_space(system: Any, caller: str) -> control.StateSpace:
    """A plant or any linear model as a `control.StateSpace`."""
    if isinstance(system, control.StateSpace):
        return system
    if not is_system(system):
        raise StateloopError(
            f"{caller} takes a system first, not {type(system).__name__}. "
            "Build one with ss(A, B, C, D) or tf(num, den)."
        )
    A, B, C, D, dt, states = realise(system)
    labels = signal_names(system) | ({"states": list(states)} if states else {})
    return control_system(A, B, C, D, dt, **labels)


def is_improper(system: Any) -> bool:
    """Whether it is one transfer function with more zeros than poles."""
    single = isinstance(system, control.TransferFunction) and system.issiso()
    return single and len(system.num[0][0]) > len(system.den[0][0])


def signal_names(system: Any) -> dict[str, Any]:
    """The names of the inputs and outputs, as keywords for a model that is made from this one."""
    if isinstance(system, StateSpace) and system.A.size:
        system = Plant(system).to_ss()
    if not isinstance(system, control.LTI):
        return {}
    return {"inputs": system.input_labels, "outputs": system.output_labels}


def indices(value: Any, name: str, size: int, noun: str, default: Iterable[int]) -> Array:
    """Positions counted from 1, as positions counted from 0. [] picks none."""
    if value is None:
        return np.array(list(default), dtype=int)
    given = matrices.vector([] if is_empty(value) else value, name)
    if (wrong := given[(given < 1) | (given > size) | (given % 1 != 0)]).size:
        raise StateloopError(
            f"{name} holds {wrong[0]:g}, but the system has {count(size, noun)}, "
            "counted from 1 as in MATLAB."
        )
    if len(set(given)) < len(given):
        raise StateloopError(f"{name} names the same {noun} twice.")
    return np.asarray(given - 1, dtype=int)


def choice(value: Any, name: str, choices: Sequence[str]) -> str:
    """One of the choices, in any case and cut short as far as it stays unique."""
    text = value.lower() if isinstance(value, str) else ""
    matches = [c for c in choices if c.lower() == text] or [
        c for c in choices if text and c.lower().startswith(text)
    ]
    if len(matches) != 1:
        raise StateloopError(f"{name} {value!r} is not supported. {suggestion(value, choices)}")
    return matches[0]


def with_options(
    arguments: Sequence[Any], keywords: Mapping[str, Any], caller: str, names: Sequence[str]
) -> tuple[Sequence[Any], dict[str, Any]]:
    """The leading arguments, and the name-value pairs that follow them or are given as keywords."""
    first = next((k for k, a in enumerate(arguments) if k and isinstance(a, str)), len(arguments))
    pairs = arguments[first:]
    if len(pairs) % 2:
        raise StateloopError(
            f"{caller} takes its options in pairs of a name and a value. They are {listing(names)}."
        )
    given = [*zip(pairs[::2], pairs[1::2], strict=True), *keywords.items()]
    return arguments[:first], {choice(k, f"{caller}'s option", names): v for k, v in given}


def real_if_possible(values: Array) -> Array:
    """A writable copy, which is real if it can be."""
    return np.array(values if np.iscomplex(values).any() else np.real(values))


def number_or_matrix(matrix: Array) -> float | Array:
    """A 1×1 matrix as a number, which multiplies any matrix as it does in MATLAB."""
    return float(matrix.item()) if matrix.size == 1 else np.array(matrix)
