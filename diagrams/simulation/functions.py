"""Computing the outputs that no matrix gives: those of users' functions and of delays."""

from bisect import bisect_right
from typing import Any

import numpy as np
from scipy.optimize import root

from stateloop.blocks.equations import Function
from stateloop.diagrams.model.hybrid import Circuit, Mode
from stateloop.diagrams.simulation.crossing import TO_COEFFICIENTS, WINDOW
from stateloop.errors import SimulationError
from stateloop.matrices import Array
from stateloop.wording import count, listing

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
        The times, just inside the present stretch between events, on whose side a delayed jump falls.
    """

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.histories = {name: History() for name in circuit.delays}
        self.window = (-np.inf, np.inf)
        self.needed = bool(circuit.functions or circuit.delays)
        parts = circuit.network.parts
        self._unread = {
            name: np.full(sum(parts[name].inputs.values()), np.nan) for name in circuit.functions
        }

    def read_time(self) -> bool:
        """Whether any function reads t, and so cannot do without a number there."""
        no_time: Any = None
        for name, equations in self.circuit.functions.items():
            x = np.zeros(0) if equations.x0 is None else equations.x0
            for function in filter(None, (equations.output, equations.derivative)):
                try:
                    function(no_time, x.copy(), np.zeros(len(self._unread[name])))
                except Exception:
                    return True
        return False

    def fill(self, setting: Mode, t: float, z: Array) -> None:
        """Bring z's computed outputs up to date with the rest of it."""
        circuit = self.circuit
        for name, delay in circuit.delays.items():
            side = min(max(t, self.window[0]), self.window[1])
            z[circuit.outputs[name]] = self.histories[name].value(
                t - delay.seconds, side - delay.seconds
            )
        for group, looped in setting.order:
            if looped:
                self._solve(group, setting, t, z)
            else:
                z[circuit.outputs[group[0]]] = self._output(group[0], setting, t, z)

    def fill_columns(self, setting: Mode, times: Array, Z: Array) -> None:
        """`fill` at many times, a block at a time where no loop or delay stands in the way."""
        circuit = self.circuit
        if circuit.delays or any(looped for _, looped in setting.order):
            for k, time in enumerate(times.tolist()):
                self.fill(setting, time, Z[:, k])
            return
        for (name,), _ in setting.order:
            equations, where = circuit.functions[name], circuit.outputs[name]
            x = Z[circuit.states.get(name, slice(0))].T.copy()
            u = (setting.inputs[name] @ Z).T.copy()
            size = where.stop - where.start
            values = [
                _call(name, equations.output, size, *point)
                for point in zip(times.tolist(), x, u, strict=True)
            ]
            Z[where] = np.array(values).reshape(len(times), size).T

    def derivative(self, name: str, setting: Mode, t: float, z: Array) -> Array:
        """ẋ of a nonlinear part, or its next state."""
        x, function = z[self.circuit.states[name]].copy(), self.circuit.functions[name].derivative
        assert function is not None
        return _call(name, function, len(x), t, x, setting.inputs[name].dot(z))

    def _output(self, name: str, setting: Mode, t: float, z: Array) -> Array:
        equations, where = self.circuit.functions[name], self.circuit.outputs[name]
        x = z[self.circuit.states.get(name, slice(0))].copy()
        # Should a block read an input that it said it does not, the result is NaN, not stale.
        u = setting.inputs[name] @ z if equations.feedthrough else self._unread[name]
        return _call(name, equations.output, where.stop - where.start, t, x, u)

    def _solve(self, group: list[str], setting: Mode, t: float, z: Array) -> None:
        where = np.r_[tuple(self.circuit.outputs[name] for name in group)]

        def mismatch(guess: Array) -> Array:
            z[where] = guess
            return np.asarray(
                np.concatenate([self._output(name, setting, t, z) for name in group]) - guess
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


def _call(name: str, function: Function, size: int, t: float, x: Array, u: Array) -> Array:
    try:
        value = function(t, x, u)
        values = np.asarray(value).ravel()
        if values.dtype.kind not in "fiub":
            raise TypeError(f"it returned {value!r}, not real numbers")
    except Exception as fault:
        raise Failure(
            t, f"the function of {name} raised {type(fault).__name__}: {fault}"
        ) from fault
    if len(values) != size:
        raise Failure(t, f"the function of {name} gave {count(len(values), 'value')}, not {size}.")
    total = sum(values.tolist())
    if total - total and np.isfinite(x).all() and not np.isinf(u).any():
        raise Failure(
            t,
            f"the function of {name} gave {values[~np.isfinite(values)][:1]}, which is not finite.",
        )
    return values
