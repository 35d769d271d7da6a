"""Computing the outputs that no matrix gives: those of users' functions and of delays."""

import math
from bisect import bisect_right
from typing import Any

import numpy as np
from scipy.optimize import root

from stateloop.blocks.equations import Linear
from stateloop.diagrams.model.hybrid import HybridModel
from stateloop.diagrams.model.modes import Mode
from stateloop.diagrams.simulation.crossing import TO_COEFFICIENTS, WINDOW
from stateloop.errors import SimulationError
from stateloop.expressions.calls import WrongSize
from stateloop.expressions.graph import Graph
from stateloop.matrices import Array
from stateloop.wording import listing

# An algebraic loop is solved when its signals agree to this share of their size.
_SOLVED = 1e-11
_POWERS = np.arange(WINDOW)


class Failure(SimulationError):
    """An output that could not be computed at a time."""

    def __init__(self, time: float, message: str) -> None:
        super().__init__(message)
        self.time = time


class History:
    """The past of a delay's input, as one polynomial for each step of the solver."""

    def __init__(self) -> None:
        self.starts: list[float] = []
        self.pieces: list[tuple[float, Array, Array]] = []

    def append(self, start: float, end: float, samples: Array) -> None:
        """Add a step, with a row of WINDOW even samples for each channel."""
        coefficients = (samples - samples[:, :1]) @ TO_COEFFICIENTS.T
        self.starts.append(start)
        self.pieces.append((end - start, samples[:, 0].copy(), coefficients))

    def value(self, time: float, side: float) -> Any:
        """The value at a time, on the piece that holds `side`, which matters at a jump."""
        index = bisect_right(self.starts, side) - 1
        if index < 0:
            return 0.0
        length, first, coefficients = self.pieces[index]
        place = min(2 * (time - self.starts[index]) / length - 1, 1)
        return first if place <= -1 else first + coefficients @ place**_POWERS


class Functions:
    """Fills the computed outputs into z.

    Attributes
    ----------
    window
        The times, just inside the present stretch between events, on whose side a jump falls.
    """

    def __init__(self, model: HybridModel) -> None:
        self.model = model
        self.histories = {name: History() for name in model.delays}
        self.window = (-np.inf, np.inf)
        self._graphs = {n: o.graph for n, o in model.vector.outputs.items() if o.graph is not None}
        self.needed = bool(self._graphs or model.delays)

    def fill(self, mode: Mode, t: float, z: Array) -> None:
        """Bring z's computed outputs up to date with the rest of it."""
        model = self.model
        for name, delay in model.delays.items():
            side = min(max(t, self.window[0]), self.window[1])
            z[model.vector.computed[name]] = self.histories[name].value(
                t - delay.seconds, side - delay.seconds
            )
        for group, looped in mode.order:
            if looped:
                self._solve(group, mode, t, z)
            else:
                z[model.vector.computed[group[0]]] = self._output(group[0], mode, t, z)

    def fill_columns(self, mode: Mode, times: Array, Z: Array) -> None:
        """`fill` at many times, a block at a time where no loop or delay stands in the way."""
        model = self.model
        if model.delays or any(looped for _, looped in mode.order):
            for k, time in enumerate(times.tolist()):
                self.fill(mode, time, Z[:, k])
            return
        for (name,), _ in mode.order:
            graph, where = self._graphs[name], model.vector.computed[name]
            x = Z[model.vector.states.get(name, slice(0))].T.copy()
            u = (mode.inputs[name] @ Z).T.copy()
            values = [call_graph(name, graph, *p) for p in zip(times.tolist(), x, u, strict=True)]
            Z[where] = np.array(values).reshape(len(times), len(graph.outputs)).T

    def derivative(self, name: str, mode: Mode, t: float, z: Array) -> list[float]:
        """ẋ of a nonlinear part, or the next state of any discrete one."""
        x, u = z[self.model.vector.states[name]], mode.inputs[name].dot(z)
        equations: Any = self.model.network.parts[name].equations
        if isinstance(equations, Linear):
            return list(equations.A @ x + equations.B @ u)
        return call_graph(name, equations.derivative, t, x, u)

    def _output(self, name: str, mode: Mode, t: float, z: Array) -> list[float]:
        vector, u = self.model.vector, mode.inputs[name].dot(z)
        if not vector.outputs[name].feedthrough:
            # Should an opaque function read an input that it said it does not, it gives NaN.
            u[:] = np.nan
        return call_graph(name, self._graphs[name], t, z[vector.states.get(name, slice(0))], u)

    def _solve(self, group: list[str], mode: Mode, t: float, z: Array) -> None:
        where = np.r_[tuple(self.model.vector.computed[name] for name in group)]

        def mismatch(guess: Array) -> Array:
            z[where] = guess
            return np.asarray(
                np.concatenate([self._output(name, mode, t, z) for name in group]) - guess
            )

        last = z[where].copy()
        if not (first := mismatch(last)).any():
            return
        for start in (last, last + first, np.zeros(len(where))):
            guess = root(mismatch, start, tol=_SOLVED / 100).x
            size = np.abs(guess).max() + np.abs(first).max() + np.abs(last).max()
            if np.abs(mismatch(guess)).max() <= _SOLVED * size:
                return
        z[where] = last
        raise Failure(
            t,
            f"the algebraic loop through {listing(group)} has no solution that could be found. "
            "Put a block with a state, such as a fast lag, into the loop.",
        )


def call_graph(name: str, graph: Graph, t: float, x: Array, u: Array) -> list[float]:
    """The value of a part's function. Any fault becomes a `Failure` that names the part."""
    try:
        values = graph.floats(t, x, u)
    except WrongSize as fault:
        raise Failure(t, f"the function of {name} {fault}.") from None
    except Exception as fault:
        raise Failure(
            t, f"the function of {name} raised {type(fault).__name__}: {fault}"
        ) from fault
    total = sum(values)
    if total - total and np.isfinite(x).all() and not np.isinf(u).any():
        bad = [value for value in values if not math.isfinite(value)]
        raise Failure(t, f"the function of {name} gave {bad[:1]}, which is not finite.")
    return values
