"""The block that is given by a function of its input."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stateloop.blocks.block import Block, Widths
from stateloop.blocks.equations import Nonlinear
from stateloop.blocks.symbol import Symbol
from stateloop.errors import StateloopError
from stateloop.expressions.tracing import trace
from stateloop.timebase import TimeBase


class Function(Block):
    """y = f(u), where u is a 1-D array. For a scalar wire it also serves as a number.

    `linearize` and the designers use its slope where the diagram is at rest.

    Parameters
    ----------
    f : function
    label : str, optional
        What a drawing calls f. By default its own name.
    """

    def __init__(self, f: Callable[[Any], Any], *, label: str | None = None) -> None:
        if not callable(f):
            raise StateloopError(f"Function takes a function of u, not {f!r}.")
        name = str(getattr(f, "__name__", "f"))
        self.f, self.label = f, str(label or (name if name.isidentifier() else "f"))

    def widths(self, known: Widths) -> Widths:
        if "u" not in known:
            return {}
        size = len(trace(self.f, {"u": np.zeros(known["u"])}).outputs)
        # Where f gives nothing, the simulator reports what it raises, and at which time.
        return {"y": size or known.get("y", known["u"])}

    def equations(self, widths: Widths, dt: TimeBase) -> Nonlinear:
        point = {"u": np.zeros(widths["u"])}
        graph = trace(self.f, point)
        if len(graph.outputs) != widths["y"]:
            graph = trace(self.f, point, widths["y"])
        return Nonlinear(graph.with_signature((("t", None), ("x", 0), *graph.signature)))

    def symbol(self, dt: TimeBase) -> Symbol:
        return Symbol(f"{self.label}(u)")
