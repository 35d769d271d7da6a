"""The linear blocks that stand for others, for small signals."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from stateloop.blocks.block import Block, Role, Widths
from stateloop.blocks.equations import Linear
from stateloop.blocks.gains import Gain
from stateloop.blocks.symbol import Symbol
from stateloop.errors import WiringError
from stateloop.timebase import TimeBase


class Linearized(Block):
    """Fixed linear equations behind the ports of another block."""

    def __init__(
        self,
        linear: Linear,
        inputs: Sequence[str],
        outputs: Sequence[str],
        port_widths: Widths,
        dt: TimeBase | None = None,
        role: Role | None = None,
    ) -> None:
        self.linear, self.inputs, self.outputs = linear, tuple(inputs), tuple(outputs)
        self.port_widths, self.dt, self.role = dict(port_widths), dt, role

    @classmethod
    def like(cls, block: Block, widths: Widths, linear: Linear, dt: TimeBase | None) -> Self:
        """With the ports of a block. A plant stays a plant."""
        role: Role | None = "plant" if block.role == "plant" else None
        return cls(linear, block.inputs, block.outputs, widths, dt, role)

    def widths(self, known: Widths) -> Widths:
        return self.port_widths

    def equations(self, widths: Widths, dt: TimeBase) -> Linear:
        return self.linear

    def symbol(self, dt: TimeBase) -> Symbol:
        return Symbol("linearized")


def wire_form(block: Block, widths: Widths) -> Block | None:
    """The stand-in that follows from a block's role alone.

    A limiter passes its first input, as does a delay in continuous time, and anti-windup is idle.
    """
    if block.role not in ("limiter", "antiwindup") and (block.role, block.dt) != ("delay", None):
        return None
    inputs, outputs = ([widths[p] for p in ports] for ports in (block.inputs, block.outputs))
    D = np.zeros((sum(outputs), sum(inputs)))
    if block.role != "antiwindup":
        if not inputs or outputs != inputs[:1]:
            raise WiringError(f"a {block.role} needs one output, as wide as its first input.")
        D = np.eye(*D.shape)
    if (tuple(block.inputs), tuple(block.outputs)) == (Gain.inputs, Gain.outputs):
        return Gain(1 if D.any() else D)
    return Linearized.like(block, widths, Linear.static(D), None)
