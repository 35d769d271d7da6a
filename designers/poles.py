"""Pole placement."""

import contextlib
from dataclasses import replace
from typing import Any, Self

import control
import numpy as np
from scipy.optimize import linear_sum_assignment

from stateloop import limits, matrices
from stateloop.designers import patterns
from stateloop.designers.design import Design
from stateloop.designers.designer import Designer
from stateloop.designers.placement.automatic import attempts, varga
from stateloop.designers.problem import Problem
from stateloop.designers.structure.canonical import place_canonical
from stateloop.designers.structure.controllability import fixed_mode_text, stabilizable_split
from stateloop.designers.structure.staircase import Split
from stateloop.designers.verification import verify_gain
from stateloop.errors import DesignError, filter_warnings
from stateloop.matrices import Array
from stateloop.timebase import z_plane
from stateloop.wording import count, listing, number, numbers, suggestion

_METHODS = ("auto", "place", "acker", "varga", "canonical")
# Poles that were computed, not typed, are conjugate or real only up to rounding.
_CONJUGATE = 1e-9
# A desired pole matches a fixed mode to this relative tolerance, as when copied from a printout.
_SAME_MODE = 1e-3
# A relative pole error below _ACCURATE ends the search. A later method replaces an earlier one if
# it is _CLEARLY_BETTER times as accurate.
_ACCURATE = 1e-9
_CLEARLY_BETTER = 100


class Poles(Designer):
    """Set the eigenvalues of A − BK, or of A − LC.

    Parameters
    ----------
    poles : list of complex
        Any self-conjugate set, repeats included. Where some modes are fixed, give poles for the
        others alone, or a full set that contains the fixed ones.
    method : {"auto", "place", "acker", "varga", "canonical"}
        "auto" gives the exact gain for one input, and insensitive poles for several. The next
        three are python-control's. "canonical" is the procedure of the lectures, and keeps its
        steps in `Design.details`.
    plane : {"s", "z"}, optional
        By default the poles lie in the plane of the loop. "s" maps them into a discrete loop by
        z = exp(s·dt).
    """

    def __init__(self, poles: Any, *, method: str = "auto", plane: str | None = None) -> None:
        if str(method) not in _METHODS:
            raise DesignError(f"There is no method {method!r}. {suggestion(method, _METHODS)}")
        if plane is not None and str(plane) not in ("s", "z"):
            raise DesignError(f'plane must be "s" or "z", not {plane!r}.')
        given = matrices.finite_array(poles, "poles", real=False, error=DesignError)
        limits.check_size(
            given.size,
            limits.STATES_OF_A_DESIGN,
            "The list",
            "poles",
            "Reduce the model.",
            DesignError,
        )
        self.poles = matrices.read_only(self_conjugate(given.ravel()))
        self.method, self.plane = method, plane

    @classmethod
    def bessel(cls, order: int, omega: float = 1) -> Self:
        """The Bessel pattern, which barely overshoots. The poles' geometric mean is `omega`."""
        return cls(patterns.bessel(order, omega), plane="s")

    @classmethod
    def butterworth(cls, order: int, omega: float = 1) -> Self:
        """Poles spread evenly on the left half of the circle of radius `omega`."""
        return cls(patterns.butterworth(order, omega), plane="s")

    @classmethod
    def itae(cls, order: int, omega: float = 1) -> Self:
        """Graham and Lathrop's poles for the least ∫t·|e| dt after a step, up to order 8."""
        return cls(patterns.itae(order, omega), plane="s")

    def _solve(self, problem: Problem) -> Design:
        return place_poles(
            problem, stabilizable_split(problem), self._in_plane_of(problem), self.method
        )

    def _in_plane_of(self, problem: Problem) -> Array:
        if self.plane == "z" and not problem.dt:
            raise DesignError(
                f'{problem.name} has poles with plane="z", but its loop is continuous.'
            )
        if self.plane != "s" or not problem.dt:
            return self.poles
        if problem.dt is True:
            raise DesignError(
                f"{problem.name} has s-plane poles, but the period of its loop is unknown (dt=True). "
                "Give the plant its sample time, or give z-plane poles."
            )
        if (aliased := self.poles[self.poles.imag * problem.dt > np.pi]).size:
            raise DesignError(
                f"{problem.name}'s pole {number(aliased[0])} oscillates faster than a sample time "
                f"of {problem.dt:g} s can show ({np.pi / problem.dt:g} rad/s). Sample faster."
            )
        return self_conjugate(z_plane(self.poles, problem.dt))

    def __repr__(self) -> str:
        method = "" if self.method == "auto" else f", method={self.method!r}"
        plane = "" if self.plane is None else f", plane={self.plane!r}"
        return f"Poles([{numbers(self.poles)}]{method}{plane})"


def place_poles(problem: Problem, parts: Split, poles: Array, method: str = "auto") -> Design:
    """Place self-conjugate poles on the controllable part, and verify them on the whole problem."""
    design = _best_placement(problem, parts, poles, method)
    if not parts.rank_uncertain:
        return design
    warning = (
        f"{problem.name} leaves the mode at {numbers(parts.fixed()[0])} where it is, but that is a "
        f"close call: it is {'seen' if problem.estimation else 'reached'}, only too weakly to be "
        "moved in these states. Give the model in others, such as those of a chain of small blocks."
    )
    return replace(design, warnings=(*design.warnings, warning))


def _best_placement(problem: Problem, parts: Split, poles: Array, method: str) -> Design:
    movable, requested = _movable_poles(problem, parts, poles)
    if not parts.rank:
        return verify_gain(problem, np.zeros(problem.B.T.shape), requested, "no movable mode")
    R = parts.reached
    A, B, back = R.T @ parts.A @ R, R.T @ parts.B, R.T / parts.scale
    if method != "auto":
        if parts.rank == len(problem.A):
            A, B, back = problem.A, problem.B, np.eye(parts.rank)
        gain, details = _place_by_method(method, A, B, movable, problem)
        return verify_gain(problem, gain @ back, requested, method, details)

    best: Design | None = None
    units = parts.scale if parts.rank == len(problem.A) else np.ones(parts.rank)
    for attempt in attempts(A, B, movable, units):
        with contextlib.suppress(np.linalg.LinAlgError, DesignError), np.errstate(all="ignore"):
            gain, name = attempt()
            design = verify_gain(problem, gain @ back, requested, name)
            if (
                best is None
                or _CLEARLY_BETTER * design.error < best.error
                or (best.warnings and design.error < best.error)
            ):
                best = design
        if best is not None and best.error <= _ACCURATE:
            break
    if best is None:
        raise DesignError(
            f"No finite {problem.name} gives these poles: the plant is too close to having a fixed "
            "mode. Move fewer poles, or use LQR or Kalman."
        )
    return best


def self_conjugate(poles: Array) -> Array:
    """The poles in their order, with exact conjugates, or an error for one that has none."""
    poles = np.where(np.abs(poles.imag) <= _CONJUGATE * np.abs(poles), poles.real, poles).astype(
        complex
    )
    lower = list(np.flatnonzero(poles.imag < 0))
    unpaired = []
    for pole in poles[poles.imag > 0]:
        distance = np.abs(poles[lower] - pole.conjugate())
        if lower and distance.min() <= _CONJUGATE * abs(pole):
            poles[lower.pop(int(distance.argmin()))] = pole.conjugate()
        else:
            unpaired.append(pole)
    if unpaired := [*unpaired, *poles[lower]]:
        raise DesignError(
            f"The pole {number(unpaired[0], 10)} lacks its conjugate, and a real gain gives complex "
            f"poles only in pairs. Add {number(unpaired[0].conjugate(), 10)}."
        )
    return poles


def _movable_poles(problem: Problem, parts: Split, poles: Array) -> tuple[Array, Array]:
    """The desired poles of the controllable part, and those of the whole loop."""
    n, fixed = len(problem.A), parts.fixed()[0]
    if len(poles) == parts.rank:
        return poles, np.concatenate([poles, fixed])
    if len(poles) != n:
        fewer = (
            f", or {parts.rank} without the fixed modes at {numbers(fixed)}" if fixed.size else ""
        )
        raise DesignError(
            f"{problem.name} was given {count(len(poles), 'pole')}, but needs {n}: one for each of "
            f"{listing(problem.states)}{fewer}."
        )
    distance = np.abs(fixed[:, None] - poles)
    modes, chosen = linear_sum_assignment(distance)
    size = np.abs(fixed - bool(problem.dt))
    if (missing := fixed[distance[modes, chosen] > _SAME_MODE * size]).size:
        raise DesignError(
            f"{fixed_mode_text(problem, parts, missing[0])}. Keep {numbers(missing)} among the "
            f"poles, or give only {count(parts.rank, 'pole')} for the other modes."
        )
    return self_conjugate(np.delete(poles, chosen)), poles


def _place_by_method(
    method: str, A: Array, B: Array, poles: Array, problem: Problem
) -> tuple[Array, dict[str, Array]]:
    advice = 'Use method="auto".'
    if method in ("acker", "canonical") and B.shape[1] > 1:
        channel = "output" if problem.estimation else "input"
        raise DesignError(
            f"The method {method} is for one {channel}, but {problem.name} has {B.shape[1]}. {advice}"
        )
    try:
        if method == "canonical":
            return place_canonical(A, B, poles)
        function = {"place": control.place, "acker": control.place_acker, "varga": varga}[method]
        # SciPy's iteration only makes the poles less sensitive. Where they lie is verified later.
        with filter_warnings(category=UserWarning, message="Convergence was not reached"):
            return np.atleast_2d(function(A, B, poles if poles.imag.any() else poles.real)), {}
    except ValueError as fault:
        raise DesignError(
            f"The method {method} cannot design {problem.name} ({fault}). {advice}"
        ) from fault
