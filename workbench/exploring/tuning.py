"""A design, seen as the poles that can be moved."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from stateloop.blocks.block import Block
from stateloop.designers.poles import Poles, self_conjugate
from stateloop.designers.structure.staircase import split
from stateloop.diagrams.analysis.loop_structure import LoopGain, LoopStructure
from stateloop.diagrams.diagram import Diagram, structure_of, with_blocks
from stateloop.diagrams.synthesis.gains import Designed
from stateloop.errors import DesignError
from stateloop.matrices import Array
from stateloop.timebase import TimeBase, decays
from stateloop.values import replace_built_in
from stateloop.wording import listing, number

# Rounding splits a triple real pole into a cluster about ∛eps across.
_REAL = 1e-4


@dataclass(frozen=True)
class PoleSet:
    """The poles of one state feedback or observer: those that its gain moves, and the others."""

    name: str
    dt: TimeBase
    movable: Array
    fixed: Array


@dataclass(frozen=True)
class Tuning:
    """A diagram whose design succeeded. Its first set of poles is the controller's."""

    diagram: Diagram
    structure: LoopStructure
    sets: tuple[PoleSet, ...]

    @property
    def controller(self) -> LoopGain:
        return self.structure.controllers[self.sets[0].name]

    @property
    def designed(self) -> Designed:
        return self.structure.designed

    def with_poles(self, poles: dict[str, Any]) -> "Tuning":
        """The design with new poles for the named blocks. The other designers run anew."""
        before = {poles.name: poles for poles in self.sets}
        changes: dict[str, Block] = {}
        for name, values in poles.items():
            designer = Poles(values)
            _refuse_unstable(designer.poles, before[name])
            changes[name] = replace_built_in(self.structure.netlist.blocks[name], gain=designer)
        return read_tuning(with_blocks(self.diagram, changes))


def read_tuning(diagram: Diagram) -> Tuning:
    """Design a diagram, and find its state feedback and its observers."""
    structure = structure_of(diagram)
    if structure.designed.failure is not None:
        raise structure.designed.failure.with_traceback(None)
    if not structure.controllers:
        raise DesignError(
            f"{diagram.name} has no state feedback, so there are no poles to drag. Close its loop "
            "with a Gain that reads every state, from a plant's x or an observer's xhat."
        )
    if len(structure.controllers) > 1:
        raise DesignError(
            f"{diagram.name} has the state feedbacks {listing(structure.controllers)}, but explore "
            "takes one. Explore each loop in a diagram of its own."
        )
    return Tuning(diagram, structure, tuple(map(_pole_set, structure.gains)))


def _pole_set(gain: LoopGain) -> PoleSet:
    problem, design = gain.problem, gain.design
    parts = split(problem.A, problem.B)
    fixed = parts.fixed()[0].astype(complex)
    if design is not None and design.requested is not None:
        distance = np.abs(fixed[:, None] - design.requested)
        movable = np.delete(design.requested, linear_sum_assignment(distance)[1])
    else:
        assert gain.G is not None
        closed = parts.A - parts.B @ (gain.G * parts.scale)
        movable = np.sort_complex(np.linalg.eigvals(parts.reached.T @ closed @ parts.reached))
        movable = np.where(np.abs(movable.imag) <= _REAL * np.abs(movable), movable.real, movable)
    return PoleSet(gain.name, problem.dt, self_conjugate(movable), fixed)


def _refuse_unstable(poles: Array, before: PoleSet) -> None:
    """A design that starts unstable may stay so while it is mended pole by pole."""
    unstable = poles[~decays(poles, before.dt)]
    if len(unstable) > np.count_nonzero(~decays(before.movable, before.dt)):
        plane, place = ("z", "inside the unit circle") if before.dt else ("s", "left of Re s = 0")
        raise DesignError(
            f"A pole of {before.name} at {plane} = {number(unstable[0], 4)} is not stable. "
            f"Keep it {place}."
        )
