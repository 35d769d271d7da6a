"""The two calls that every designer answers, and how a user's own designer is asked."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

from stateloop import matrices
from stateloop.designers.design import Design
from stateloop.designers.problem import Problem, feedback_problem, observer_problem
from stateloop.designers.verification import verify_gain
from stateloop.errors import DesignError, warn
from stateloop.timebase import TimeBase
from stateloop.values import Value


class Designer(Value, ABC):
    """A built-in designer is a frozen value. It solves one `Problem`, for K and for L alike."""

    def state_feedback(self, A: Any, B: Any = None, dt: TimeBase = 0) -> Design:
        """Design K for u = −Kx, which sets the eigenvalues of A − BK. A may be a plant."""
        return self._announced(feedback_problem(A, B, dt))

    def observer(self, A: Any, C: Any = None, dt: TimeBase = 0) -> Design:
        """Design L, which sets the eigenvalues of A − LC. A may be a plant."""
        return self._announced(observer_problem(A, C, dt))

    @abstractmethod
    def _solve(self, problem: Problem) -> Design:
        """The verified G for A − B·G. Warnings go into `Design.warnings`, and are not raised here."""

    def _announced(self, problem: Problem) -> Design:
        design = _oriented(self._solve(problem), problem)
        warn(design.warnings)
        return design


def is_designer(value: object) -> bool:
    """Whether a value stands where a gain would."""
    if isinstance(value, type) and issubclass(value, Designer):
        raise DesignError(f"{value.__name__} needs its arguments: write {value.__name__}(...).")
    return any(callable(getattr(value, name, None)) for name in ("state_feedback", "observer"))


def solve(designer: Any, problem: Problem) -> Design:
    """Put a problem to any designer. The gain is K or L, and warnings are left to the caller."""
    method = "observer" if problem.estimation else "state_feedback"
    if getattr(type(designer), method, None) is getattr(Designer, method):
        return _oriented(designer._solve(problem), problem)
    if not hasattr(designer, method):
        raise DesignError(
            f"{type(designer).__name__} cannot design {problem.name}: it has no method {method}."
        )
    A, B = (problem.A.T, problem.B.T) if problem.estimation else (problem.A, problem.B)
    answer = getattr(designer, method)(A.copy(), B.copy(), dt=problem.dt)
    label = type(designer).__name__
    gain = matrices.matrix(
        getattr(answer, "gain", answer),
        f"The gain that {label} gave for {problem.name}",
        *B.T.shape,
        error=DesignError,
    )
    requested = getattr(answer, "requested", None)
    gain = gain.T if problem.estimation else gain
    return _oriented(
        verify_gain(problem, gain, requested, getattr(answer, "method", label)), problem
    )


def _oriented(design: Design, problem: Problem) -> Design:
    return replace(design, gain=design.gain.T.copy()) if problem.estimation else design
