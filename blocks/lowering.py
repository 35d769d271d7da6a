"""A block's equations as data: checked, and with every function traced."""

from dataclasses import dataclass, replace

import numpy as np

from stateloop import matrices
from stateloop.blocks.block import Block, Widths, operating_point_of
from stateloop.blocks.equations import Delayed, Equations, Free, Linear, Nonlinear
from stateloop.blocks.switching import Switched
from stateloop.blocks.waveforms import Polynomials, Waveform
from stateloop.errors import WiringError
from stateloop.expressions.graph import Graph
from stateloop.expressions.tracing import trace
from stateloop.matrices import Array
from stateloop.timebase import TimeBase
from stateloop.values import is_built_in


@dataclass(frozen=True, eq=False, kw_only=True)
class Traced(Nonlinear):
    """Nonlinear equations as graphs of (t, x, u).

    Attributes
    ----------
    origin
        What [x; u] deviates from. Rounding is relative to that, however small the deviations are.
    """

    output: Graph
    derivative: Graph | None
    origin: Array

    @property
    def graphs(self) -> list[Graph]:
        return [graph for graph in (self.derivative, self.output) if graph is not None]


@dataclass(frozen=True, eq=False)
class TimeFunction(Free):
    """A source's function of t alone. A run makes a waveform of it, as of a function for an input."""

    output: Graph

    def __call__(self, t: float) -> list[float]:
        return self.output.floats(t, np.zeros(0), np.zeros(0))


def lower(block: Block, widths: Widths, dt: TimeBase | None) -> Equations:
    """Ask a block for its equations."""
    equations = block.equations(widths, dt or 0)
    inputs, outputs = (sum(widths[p] for p in ports) for ports in (block.inputs, block.outputs))
    if not is_built_in(block):
        equations = _check_sizes(equations, inputs, outputs)
        _check_ports(block, equations, inputs == outputs)
    if not isinstance(equations, Nonlinear):
        return equations
    x0 = np.zeros(0) if equations.x0 is None else equations.x0
    point = {"t": 0.0, "x": x0, "u": np.zeros(inputs)}
    output = trace(equations.output, point, outputs)
    if block.role == "source" and len(block.outputs) == 1 and not (dt or inputs or len(x0)):
        if output.reads("t"):
            return TimeFunction(output)
        return Polynomials.levels([], [matrices.vector(output(*point.values()), "its value")])
    origin = operating_point_of(block)
    return Traced(
        output=output,
        derivative=equations.derivative and trace(equations.derivative, point, len(x0)),
        x0=equations.x0,
        states=equations.states,
        # Only of an opaque function must the block's word be taken.
        feedthrough=bool(output.reads("u")) and (equations.feedthrough or not output.reasons),
        origin=np.zeros(len(x0) + inputs) if origin is None else np.append(origin.x, origin.u),
    )


def _check_ports(block: Block, equations: Equations, same_width: bool) -> None:
    """Equations that come from a built-in block need that block's ports."""
    ports = tuple(block.inputs), tuple(block.outputs)
    if isinstance(equations, Waveform) and (ports[0] or len(ports[1]) != 1):
        raise WiringError("the equations of a source need no input and one output.")
    if isinstance(equations, Switched | Delayed) and not same_width:
        raise WiringError("the equations of a limiter or a delay need as many outputs as inputs.")
    if isinstance(equations, Delayed) and ports != (("u",), ("y",)):
        raise WiringError("the equations of a delay need the ports u and y.")


def _check_sizes(equations: Equations, inputs: int, outputs: int) -> Equations:
    """The equations of a user's own block, which nothing has checked yet."""
    if not isinstance(equations, Equations):
        raise WiringError(f"equations() must return sl.Linear or sl.Nonlinear, not {equations!r}.")
    if isinstance(equations, Nonlinear):
        if (equations.x0 is None) != (equations.derivative is None):
            raise WiringError("Nonlinear equations with a state need both derivative and x0.")
        if equations.x0 is None:
            return equations
        return replace(equations, x0=matrices.vector(equations.x0, "x0"))
    if not isinstance(equations, Linear):
        return equations
    A = matrices.square(equations.A, "A")
    n = len(A)
    return Linear(
        A,
        matrices.matrix(equations.B, "B", n, inputs),
        matrices.matrix(equations.C, "C", outputs, n),
        matrices.matrix(equations.D, "D", outputs, inputs),
        None if equations.x0 is None else matrices.vector(equations.x0, "x0", n),
        equations.states,
    )
