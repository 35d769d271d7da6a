"""The linear blocks that stand for others, for small signals."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from stateloop.blocks.block import Block, Role, Widths
from stateloop.blocks.equations import Linear
from stateloop.blocks.gains import Gain
from stateloop.blocks.state_space import check_names
from stateloop.blocks.symbol import Symbol
from stateloop.errors import WiringError
from stateloop.timebase import TimeBase
from stateloop.values import is_built_in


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
        output_names: Sequence[str] | None = None,
    ) -> None:
        self.linear, self.inputs, self.outputs = linear, tuple(inputs), tuple(outputs)
        self.port_widths, self.dt, self.role = dict(port_widths), dt, role
        self.output_names = (
            None
            if output_names is None
            else check_names(output_names, port_widths[outputs[0]], "output")
        )

    @classmethod
    def like(cls, block: Block, widths: Widths, linear: Linear, dt: TimeBase | None) -> Self:
        """With the ports of a block. A plant stays a plant."""
        role: Role | None = "plant" if block.role == "plant" else None
        return cls(
            linear,
            block.inputs,
            block.outputs,
            widths,
            dt,
            role,
            getattr(block, "output_names", None) if is_built_in(block) else None,
        )

    def widths(self, known: Widths) -> Widths:
        return self.port_widths

    def equations(self, widths: Widths, dt: TimeBase) -> Linear:
        return self.linear

    def symbol(self, dt: TimeBase) -> Symbol:
        return Symbol("linearized")


def wire_form(block: Block, widths: Widths) -> Block:
    """The stand-in of a limiter, which passes its first input, or of anti-windup, which is idle."""
    inputs, outputs = ([widths[p] for p in ports] for ports in (block.inputs, block.outputs))
    D = np.zeros((sum(outputs), sum(inputs)))
    if block.role != "antiwindup":
        if not inputs or outputs != inputs[:1]:
            raise WiringError(f"a {block.role} needs one output, as wide as its first input.")
        D = np.eye(*D.shape)
    if (tuple(block.inputs), tuple(block.outputs)) == (Gain.inputs, Gain.outputs):
        return Gain(1 if D.any() else D)
    return Linearized.like(block, widths, Linear.static(D), None)
