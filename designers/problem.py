"""The question that every designer answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from stateloop import matrices
from stateloop.designers.models.systems import is_system, realise
from stateloop.errors import DesignError
from stateloop.matrices import Array
from stateloop.timebase import TimeBase, given_time_base, time_base
from stateloop.wording import suggestion

# A, B, C, D and dt of a system with one input and one output. Further rows of C and D give that
# output at even instants between the samples.
Channel: TypeAlias = tuple[Array, Array, Array, Array, TimeBase]

# Gives the poles of a loop and the time base that they belong to, or None where there is no loop.
ControllerPoles: TypeAlias = Callable[[], tuple[Array, TimeBase] | None]

_FORMS = ("predictor", "current")


@dataclass(frozen=True, eq=False)
class Estimation:
    """What an observer's problem holds besides the dual pair.

    Attributes
    ----------
    C
        The measurement matrix of the model.
    current
        Whether the newest sample corrects the estimate. The error then follows A − L·C·A.
        None where no observer block has a say in it.
    controller_poles
        Of the loop that the observer serves, whose time base need not be the observer's.
    """

    C: Array
    current: bool | None = None
    controller_poles: ControllerPoles = lambda: None


@dataclass(frozen=True, eq=False)
class Problem:
    """Find the gain G that sets the eigenvalues of A − B·G.

    For state feedback G is K. An observer poses the dual problem: A and B then stand for Aᵀ and Cᵀ,
    and G is Lᵀ.

    Attributes
    ----------
    name, states
        The user's names for the gain and for the states, for messages.
    estimation
        Set for an observer's problem only.
    reading
        Where K's input has more entries than the loop has states: K's input is ``reading @ x``.
    step_channels
        In a diagram, gives the way from each reference to its output under a trial gain.
    """

    A: Array
    B: Array
    dt: TimeBase
    name: str
    states: tuple[str, ...]
    estimation: Estimation | None = None
    reading: Array | None = None
    step_channels: Callable[[Array], list[Channel]] | None = None


def default_states(size: int, letter: str = "x") -> tuple[str, ...]:
    """The labels ``x[0]``, ``x[1]`` and so on."""
    return tuple(f"{letter}[{i}]" for i in range(size))


def feedback_problem(A: Any, B: Any, dt: Any) -> Problem:
    """Check a user's matrices, or a model in the place of A, and pose the problem for K."""
    A, B, dt, states = _given(A, B, dt, "B")
    return Problem(A, matrices.input_matrix(B, len(A), error=DesignError), dt, "K", states)


def observer_problem(A: Any, C: Any, dt: Any) -> Problem:
    """The same for L."""
    A, C, dt, states = _given(A, C, dt, "C")
    estimation = Estimation(matrices.output_matrix(C, len(A), error=DesignError))
    return dual_problem(A, estimation, dt, "L", states)


def dual_problem(
    A: Array, estimation: Estimation, dt: TimeBase, name: str, states: tuple[str, ...]
) -> Problem:
    """Pose an observer's problem as one of state feedback."""
    C = estimation.C @ A if estimation.current else estimation.C
    return Problem(A.T, C.T, dt, name, states, estimation)


def check_form(form: str) -> str:
    """Check the form of a discrete observer."""
    if str(form) not in _FORMS:
        raise DesignError(f"There is no observer form {form!r}. {suggestion(form, _FORMS)}")
    return form


def _given(
    A: Any, second: Any, dt: Any, letter: str
) -> tuple[Array, Any, TimeBase, tuple[str, ...]]:
    states = None
    if second is None:
        if not is_system(A):
            raise DesignError(f"Give A and {letter}, or a plant or system.")
        model = realise(A)
        A, second, states = model.A, getattr(model, letter), model.states
        dt = given_time_base(model.dt, dt, error=DesignError)
    A = matrices.square(A, "A", error=DesignError)
    if not A.size:
        raise DesignError("A is empty: there are no poles to move.")
    return A, second, time_base(dt, error=DesignError), states or default_states(len(A))
