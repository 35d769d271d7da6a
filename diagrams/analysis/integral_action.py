"""A plant with the integrals of its outputs: how to build that pair, and how to recognise it."""

from typing import NamedTuple

import numpy as np

from stateloop.blocks.state_space import Plant
from stateloop.designers.problem import Problem
from stateloop.matrices import EPS, Array
from stateloop.timebase import TimeBase

# Two ways of sampling one plant agree to this share of each entry.
_SAME_ENTRY = 1e-10
# An entry that should have cancelled is below this share of the largest.
_CANCELLED = 16 * EPS


class ControlledPlant(NamedTuple):
    """A plant whose states are the first of a state feedback's problem.

    Attributes
    ----------
    model
        In the time base of the loop.
    integrated
        For each further state z, the output y of ż = y − r. It is empty if there is no further
        state, and None if they do anything else.
    """

    name: str
    model: Plant
    integrated: list[int] | None


def with_integrators(A: Array, B: Array, C: Array, D: Array, dt: TimeBase) -> tuple[Array, Array]:
    """The A and B of [x; z], with ż = Cx + Du, or z⁺ = z + dt·(Cx + Du)."""
    step, memory = float(dt or 1), bool(dt) * np.eye(len(C))
    return np.block([[A, np.zeros(C.T.shape)], [step * C, memory]]), np.vstack([B, step * D])


def match_plant(
    problem: Problem, name: str, plant: Plant, *, has_integrator: bool
) -> ControlledPlant | None:
    """None unless the problem's first states follow the plant's own equations, and nothing else."""
    dt = problem.dt
    if dt and dt is not True and not plant.dt:
        plant = plant.sampled(dt)
    n, further = len(plant.A), len(problem.A) - len(plant.A)
    if further < 0 or not (
        _agree(problem.A[:n], np.pad(plant.A, [(0, 0), (0, further)]))
        and _agree(problem.B[:n], plant.B)
    ):
        return None
    A, B = with_integrators(plant.A, plant.B, plant.C, plant.D, dt)
    outputs = np.hstack([A[n:, :n], B[n:]])
    rows = [
        next((i for i, output in enumerate(outputs) if _agree(row, output)), -1)
        for row in np.hstack([problem.A[n:, :n], problem.B[n:]])
    ]
    integrates = has_integrator and _agree(problem.A[n:, n:], np.eye(further) * bool(dt))
    return ControlledPlant(
        name, plant, rows if not rows or (integrates and -1 not in rows) else None
    )


def _agree(first: Array, second: Array) -> bool:
    noise = _CANCELLED * np.abs(second).max(initial=0)
    return first.shape == second.shape and np.allclose(first, second, _SAME_ENTRY, noise)
