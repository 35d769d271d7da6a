"""The poles of a diagram by their kind, in one plane."""

import contextlib
from dataclasses import dataclass

import numpy as np

from stateloop.diagrams.analysis.loop_structure import LoopGain, LoopStructure
from stateloop.diagrams.analysis.separation import separation
from stateloop.errors import StateloopError
from stateloop.matrices import Array
from stateloop.timebase import TimeBase, same_period, z_plane


@dataclass(frozen=True)
class Spectra:
    """Poles under the keys open loop, controller, observer, other and closed loop, in one plane.

    The closed loop's are there only where they are not just the others together.
    """

    poles: dict[str, Array]
    dt: TimeBase


def spectra(structure: LoopStructure) -> Spectra:
    """All that can be had, also of a design that failed or of a loop that is not linear."""
    designed, split = structure.designed, None
    if designed.failure is None:
        with contextlib.suppress(StateloopError):
            split = separation(designed.at_rest)
    clocks = [gain.problem.dt for gain in structure.gains]
    clocks += [plant.dt for plant in structure.models.values()]
    dt = split.system.dt if split is not None else min((dt for dt in clocks if dt), default=0)

    def poles_of(gains: dict[str, LoopGain]) -> list[Array]:
        return [
            _in_plane(poles, p.problem.dt, dt)
            for p in gains.values()
            if (poles := p.poles) is not None
        ]

    groups = {
        "open loop": [
            _in_plane(np.linalg.eigvals(p.A), p.dt, dt) for p in structure.models.values()
        ],
        "controller": poles_of(structure.controllers),
        "observer": poles_of(structure.observers),
    }
    if split is not None and structure.controllers and split.holds:
        # Of nested loops, only the outermost keeps the poles that it was given.
        groups |= {"controller": [split.controller_poles], "other": [split.other_poles]}
    elif split is not None:
        groups["closed loop"] = [split.poles]
    poles = {kind: np.concatenate([np.zeros(0, complex), *found]) for kind, found in groups.items()}
    return Spectra({kind: found for kind, found in poles.items() if found.size}, dt)


def _in_plane(poles: Array, own: TimeBase, dt: TimeBase) -> Array:
    if same_period(own, dt):
        return poles
    if not own:
        return z_plane(poles, dt)
    return poles if own is True else np.asarray(poles.astype(complex) ** (dt / own))
