"""python-control's nonlinear systems as blocks."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import control
import numpy as np

from stateloop import matrices
from stateloop.blocks.block import Block, Widths
from stateloop.blocks.equations import Nonlinear
from stateloop.blocks.state_space import check_names
from stateloop.blocks.symbol import Symbol, update_text
from stateloop.errors import WiringError
from stateloop.expressions.nodes import variable
from stateloop.expressions.tracing import trace
from stateloop.matrices import Array
from stateloop.timebase import TimeBase, time_base

_EVALUATION = ("dynamics", "output", "_rhs", "_out")


class NonlinearSystem(Block):
    """ẋ = f(t, x, u) and y = h(t, x, u) in absolute values, from x = 0. A static one has no f."""

    def __init__(
        self,
        f: Callable[..., Any] | None,
        h: Callable[..., Any],
        *,
        states: Sequence[str],
        input_names: Sequence[str],
        output_names: Sequence[str],
        dt: TimeBase | None = None,
        x0: Any = None,
    ) -> None:
        if not (callable(h) and (callable(f) if states else f is None)):
            raise WiringError("A nonlinear system needs h(t, x, u), and with states f(t, x, u).")
        self.f, self.h, n = f, h, len(states)
        self.states = check_names(states, n, "state")
        self.input_names = check_names(input_names, len(input_names), "input")
        self.output_names = check_names(output_names, len(output_names), "output")
        self.dt = time_base(dt) if dt or n else None
        self.x0 = matrices.vector(np.zeros(n) if x0 is None else x0, "x0", n) if n else None
        self.inputs, self.outputs = ("u",) * bool(input_names), ("y", "x") if n else ("y",)
        self.role = None if input_names else "source"

    @classmethod
    def of(cls, system: control.NonlinearIOSystem, name: object) -> Self:
        if system.ninputs is None or not system.noutputs:
            raise WiringError(
                f"{name} does not say how many inputs and outputs it has. "
                "Give control.nlsys inputs= and outputs=."
            )
        f, h = system_functions(system)
        return cls(
            f if system.nstates else None,
            h,
            states=system.state_labels,
            input_names=system.input_labels,
            output_names=system.output_labels,
            dt=system.dt,
        )

    def widths(self, known: Widths) -> Widths:
        names = {"u": self.input_names, "y": self.output_names, "x": self.states}
        return {port: len(names[port]) for port in (*self.inputs, *self.outputs)}

    def equations(self, widths: Widths, dt: TimeBase) -> Nonlinear:
        output = trace(
            self.h,
            {"t": 0.0, "x": np.zeros(len(self.states)), "u": np.zeros(len(self.input_names))},
            widths["y"],
        )
        state = (variable("x", i) for i in range(len(self.states)))
        return Nonlinear(
            output.with_outputs((*output.outputs, *state)), self.f, self.x0, self.states
        )

    def symbol(self, dt: TimeBase) -> Symbol:
        if self.f is None:
            return Symbol("y = h(u)" if self.inputs else "y = h(t)")
        return Symbol((f"{update_text(dt)} = f(x, u)", "y = h(x, u)"))


def system_functions(system: control.NonlinearIOSystem) -> tuple[Callable[..., Any], ...]:
    """Its state update and its output, with its parameters as they are at each call."""
    plain = control.NonlinearIOSystem
    # A subclass that evaluates itself in a way of its own, as an interconnection does, is asked.
    if any(getattr(type(system), m, None) is not getattr(plain, m, None) for m in _EVALUATION):
        return system.dynamics, system.output
    # Its own methods write to the system, and so cannot be traced.
    return partial(_update, system), partial(_output, system)


def parameter_names(block: Block) -> set[str]:
    """The keys of ``params`` of the python-control system that a block was made from."""
    functions = (getattr(block, name, None) for name in ("f", "h"))
    owners = (
        f.args[0] if isinstance(f, partial) and f.args else getattr(f, "__self__", None)
        for f in functions
    )
    return {key for s in owners if isinstance(s, control.NonlinearIOSystem) for key in s.params}


def _update(system: Any, t: float, x: Array, u: Array) -> Any:
    return system.updfcn(t, x, u, system.params)


def _output(system: Any, t: float, x: Array, u: Array) -> Any:
    return x if system.outfcn is None else system.outfcn(t, x, u, system.params)
