"""Observer poles from the controller's."""

from dataclasses import replace

import numpy as np

from stateloop.designers.design import Design
from stateloop.designers.designer import Designer
from stateloop.designers.poles import place_poles, self_conjugate
from stateloop.designers.problem import Problem
from stateloop.designers.structure.controllability import stabilizable_split
from stateloop.errors import DesignError
from stateloop.matrices import Array, positive
from stateloop.timebase import decays, s_plane
from stateloop.wording import numbers

# Further poles are this much faster than the one before, since distinct poles are less sensitive.
_SPACING = 1.1
# This pole, near the smallest number that has a logarithm, stands for z = 0.
_DEADBEAT = 1e-304


class Faster(Designer):
    """Observer poles at `factor` times the controller's; in a discrete loop, at z to that power.

    An observer with fewer states than the loop takes the slowest poles. One with more gets further
    real poles just beyond the fastest. Where the two have different time bases, speeds are compared
    in the s-plane, through z = exp(s·dt).
    """

    def __init__(self, factor: float = 5) -> None:
        self.factor = positive(factor, "factor", error=DesignError)

    def _solve(self, problem: Problem) -> Design:
        name = problem.name
        loop = problem.estimation.controller_poles() if problem.estimation else None
        if loop is None:
            raise DesignError(
                f"Faster takes an observer's poles from the loop that it serves, and {name} is no "
                "observer in a loop with state feedback. Give it Poles instead."
            )
        controller, dt = loop
        if (lasting := controller[~decays(controller, dt)]).size:
            raise DesignError(
                f"{name} cannot be faster than a controller whose poles at {numbers(lasting)} do "
                "not decay. Mend the controller, or give the observer Poles."
            )
        parts = stabilizable_split(problem)
        rates = _resized(
            _rates_per_sample(controller) if dt else controller.astype(complex), parts.rank
        )
        if dt and not problem.dt and np.any(rates.real <= np.log(2 * _DEADBEAT)):
            raise DesignError(
                f"{name} is continuous, and cannot be faster than a controller with a pole at "
                "z = 0. Leave the observer's dt out, or give it Poles."
            )
        # A discrete rate is per sample, and a continuous one per second.
        poles = self.factor * ((problem.dt or 1) / (dt or 1)) * rates
        if problem.dt:
            # Beyond a quarter turn a sample, a faster oscillation only rings.
            poles = np.exp(poles.real + 1j * poles.imag.clip(-np.pi / 2, np.pi / 2))
        design = place_poles(problem, parts, self_conjugate(poles))
        return replace(
            design, method=f"{design.method}, {self.factor:g} times the controller's speed"
        )


def _rates_per_sample(z: Array) -> Array:
    """ln z, where a negative real pole counts by its size alone."""
    return s_plane(np.where(np.imag(z) == 0, np.abs(z), z), True, _DEADBEAT)


def _resized(poles: Array, count: int) -> Array:
    chosen: list[complex] = []
    for pole in sorted(poles[poles.imag >= 0], key=lambda pole: -pole.real):
        room = count - len(chosen)
        if pole.imag and room >= 2:
            chosen += [pole, pole.conjugate()]
        elif room:
            chosen.append(-abs(pole))
    while len(chosen) < count:
        chosen.append(-_SPACING * max(map(abs, chosen)))
    return np.array(chosen, dtype=complex)
