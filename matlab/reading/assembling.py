"""A plant from a system, or from separate matrices and the variables that go with them."""

import re
from typing import Any

import numpy as np

from stateloop.blocks.state_space import Plant
from stateloop.errors import ModelFileError, StateloopError
from stateloop.matlab.functions.arguments import sample_time
from stateloop.matlab.reading.values import SAMPLE_TIMES
from stateloop.matlab.workspace import Workspace
from stateloop.timebase import TimeBase
from stateloop.wording import listing

_STATE_MATRIX = re.compile(r"(.*\.)?(?:([Aa])([^.]*)|([^.]*_)([Aa]))")
_DELAY = re.compile(r"(input|output|io|internal)?_?delay", re.IGNORECASE)
# A .mat file of these alone was saved to describe a model, so its Ts is the model's.
_MODEL_NAMES = {*"ABCDEabcde", *SAMPLE_TIMES, "x0", "states", "K", "L", "Nbar"}


class FilePlant(Plant):
    """A `Plant` that was read from a file.

    Attributes
    ----------
    origin : str
        Which of the file's variables it is, such as ``sys, the ss built at line 12``.
    """

    def __init__(
        self,
        A: Any,
        B: Any = None,
        C: Any = None,
        D: Any = 0,
        *,
        origin: str,
        dt: Any = 0,
        x0: Any = None,
        states: Any = None,
        disturbance: Any = None,
        input_names: Any = None,
        output_names: Any = None,
    ) -> None:
        names = {"states": states, "input_names": input_names, "output_names": output_names}
        super().__init__(A, B, C, D, dt=dt, x0=x0, disturbance=disturbance, **names)
        self.origin = origin

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}; from {self.origin}>"


def matrix_names(name: str) -> list[str]:
    """The names of A, B, C, D and E, given A's: Ad goes with Bd, and sys_a with sys_b."""
    match = _STATE_MATRIX.fullmatch(name)
    if not match:
        return []
    scope, first, tail, head, last = match.groups("")
    return [f"{scope}{head}{k}{tail}" for k in ("ABCDE" if "A" in (first, last) else "abcde")]


def exported_loop(workspace: Workspace) -> dict[str, Any] | None:
    """The struct of the closed loop, if `write_mat` wrote the file."""
    loop = workspace._values.get("loop")
    fits = isinstance(loop, dict) and {"poles", "Ts"} <= set(loop) and "Ts" in workspace
    return loop if fits else None


def from_system(workspace: Workspace, system: Any, origin: str) -> FilePlant:
    """The plant for an ss or a transfer function."""
    return _plant(workspace, origin, system)


def from_matrices(
    workspace: Workspace, variables: dict[str, Any], name: str, *, named: bool
) -> FilePlant:
    """The plant for `name`, which is its state matrix or its sample time.

    If the user named the matrix (`named`), an E, a delay or a Ts in the same scope is ignored,
    unless the file describes just one model.
    """
    scope, short = name[: name.rfind(".") + 1], name.rpartition(".")[2]
    period_name = name if short in SAMPLE_TIMES else None
    if period_name:
        name = scope + ("a" if f"{scope}A" not in variables and f"{scope}a" in variables else "A")
    names = matrix_names(name)
    if not names:
        raise ModelFileError(
            f"{workspace.source}: {name} is not a model. Name a system, a struct or a state matrix."
        )
    A, B, C = (_matrix(workspace, variables, key, names) for key in names[:3])
    has_D = names[3] in variables or names[3] in workspace.unknown
    D = _matrix(workspace, variables, names[3], names) if has_D else np.zeros((0, 0))
    if workspace._form == "record":
        # JSON and NumPy write a column as a flat list, which reads as a row.
        B = B.T if B.shape == (1, len(A)) else B
        C = C.T if len(A) == len(C) == 1 else C
        D = D.T if D.shape == (1, len(C)) and B.shape[1] == 1 else D
    notes = [listing(names[: 3 + has_D]) + ("" if has_D else f", with {names[3]} = 0")]
    everything = [*variables, *workspace.unknown]
    neighbours = [k for k in everything if k.startswith(scope) and "." not in k[len(scope) :]]
    # write_mat saves the closed loop too. Its Ts is the plant's, and its E a disturbance's.
    exported = not scope and exported_loop(workspace) is not None
    E = variables.get(names[4]) if exported else None
    if E is not None:
        neighbours.remove(names[4])
        notes.append(f"a disturbance through {names[4]}")
    for key, meaning in _extras(variables, neighbours, names[4], len(A)):
        if not named:
            raise ModelFileError(
                f"{workspace.source}: {key} stands beside {name}, and may be {meaning}. "
                f"To take the matrices without it, name {name!r}."
            )
        notes.append(f"{key} is not used")
    # The Ts of a record that holds both A and Ad cannot belong to both.
    own = len(name) == len(scope) + 1 and not any(f"{name}{d}" in neighbours for d in ("d", "_d"))
    is_one_model = own and (
        bool(scope)
        or exported
        or workspace._form == "record"
        or (workspace._form == "mat" and set(neighbours) <= _MODEL_NAMES)
    )
    period_names = (
        [period_name] if period_name else [k for k in neighbours if k[len(scope) :] in SAMPLE_TIMES]
    )
    dt: TimeBase = 0
    if period_name or is_one_model:
        dt = _time_base(workspace, variables, period_names)
        notes += [f"discrete, by {period_names[0]}"] if dt else []
    elif period_names := [k for k in period_names if _may_be_period(variables.get(k))]:
        dt = _ambiguous_time_base(workspace, variables, name, period_names, named)
        notes.append(
            f"discrete, by {period_names[0]}" if dt else f"{listing(period_names)} not used"
        )
    states = variables.get(f"{scope}states") if is_one_model else None
    states = states if isinstance(states, list) else None
    return _plant(workspace, "; ".join(notes), A, B, C, D, dt=dt, states=states, disturbance=E)


def _ambiguous_time_base(
    workspace: Workspace, variables: dict[str, Any], name: str, period_names: list[str], named: bool
) -> TimeBase:
    """In a general workspace, Ts may be A's sample time, one to discretise at, or a settling time."""
    if name.rpartition(".")[2] in ("Ad", "A_d"):
        return _time_base(workspace, variables, period_names)
    sampled = any(call.function == "c2d" for call in workspace._calls)
    if named or sampled or f"{name}d" in variables or f"{name}_d" in variables:
        return 0
    raise ModelFileError(
        f"{workspace.source} has {period_names[0]} beside {name}, and nothing says whether the model is "
        f"discrete. Name {name!r} for continuous time, or {period_names[0]!r} for discrete time with "
        "that sample time."
    )


def _may_be_period(value: Any) -> bool:
    """Whether a value may be a sample time. None stands for an unknown value, which may."""
    return value is None or (isinstance(value, np.generic) and bool(value))


def _time_base(
    workspace: Workspace, variables: dict[str, Any], period_names: list[str]
) -> TimeBase:
    found: dict[str, TimeBase] = {}
    for name in period_names:
        value = variables[name] if name in variables else workspace[name]
        if isinstance(value, np.bool_):
            found[name] = True if value else 0
        elif isinstance(value, float) and (value == -1 or 0 <= value < np.inf):
            found[name] = sample_time(value)
        elif not isinstance(value, np.ndarray) or value.size:
            shown = repr(value) if isinstance(value, str) else value
            raise ModelFileError(
                f"{workspace.source}: {name} is {shown}, but must be one number: the sample time, "
                "0 for continuous time, or -1 for an unknown period."
            )
    if len({(dt is True, dt) for dt in found.values()}) > 1:
        both = listing(f"{name} = {dt}" for name, dt in found.items())
        raise ModelFileError(
            f"{workspace.source} has {both}. Name the one that is the sample time."
        )
    return next(iter(found.values()), 0)


def _extras(
    variables: dict[str, Any], neighbours: list[str], E: str, n: int
) -> list[tuple[str, str]]:
    """Variables that would change the model if they belong to it, with what they may mean."""
    extras = []
    for key in neighbours:
        value = variables.get(key)
        numeric = isinstance(value, np.ndarray | np.generic)
        array = np.atleast_2d(value if numeric and value is not None else np.nan)
        if key == E and array.shape == (n, n) and numeric and (array != np.eye(n)).any():
            extras.append((key, "that of a descriptor form E·dx/dt = Ax + Bu"))
        elif _DELAY.fullmatch(key.rpartition(".")[2]) and array.any():
            extras.append((key, "a delay of the model, which needs a Delay block"))
    return extras


def _matrix(workspace: Workspace, variables: dict[str, Any], key: str, names: list[str]) -> Any:
    if key not in variables and key not in workspace.unknown:
        have = listing(name for name in names[:4] if name in variables)
        advice = f" If every state is measured, add {key} as the identity." * (key == names[2])
        other = [k for k in variables if k.lower() == key.lower()]
        advice = f" It has {other[0]}: write all in the same case." if other else advice
        raise ModelFileError(f"{workspace.source} has {have}, but no {key}.{advice}")
    value = variables[key] if key in variables else workspace[key]
    if not isinstance(value, np.ndarray | np.generic):
        kinds: dict[type, str] = {str: "text", list: "text", dict: "a struct"}
        raise ModelFileError(
            f"{workspace.source}: {key} is {kinds.get(type(value), 'a system')}, not a matrix."
        )
    return np.atleast_2d(value)


def _plant(workspace: Workspace, origin: str, *model: Any, **options: Any) -> FilePlant:
    try:
        return FilePlant(*model, origin=origin, **options)
    except StateloopError as fault:
        raise ModelFileError(f"{workspace.source}, taking {origin}: {fault}") from None
