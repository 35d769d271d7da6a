"""The right-hand side that a solver integrates."""

from typing import Any

import numpy as np

from stateloop.diagrams.model.modes import Mode
from stateloop.diagrams.simulation.functions import call_graph
from stateloop.diagrams.simulation.switching import Switching
from stateloop.errors import SimulationError
from stateloop.matrices import EPS, Array

# A deviation is held to its tolerance only down to this share of what it deviates from, since
# rounding in the user's function is relative to the absolute value.
_ORIGIN_SHARE = 1e-6
# A state's size is estimated as its rate times a horizon, which is at most this share of the time
# that remains. Too small an estimate only costs steps.
_HORIZON = 0.01
# ẏ is evaluated at these shares of the time that remains. The first few lie just ahead, since a
# solver that has failed stands right at a jump.
_PROBES = np.array([0, 1e-9, 1e-6, 1e-3, 0.25, 0.5, 0.75, 1])


class RightHandSide:
    """ẏ as a function of (t, y): one matrix product, and a call for each nonlinear part.

    y holds the moving entries of z, and then the integrals of what limiters and delays read. Those
    serve only to make the solver's steps follow these signals too.

    Attributes
    ----------
    fault
        The last error of a user's function. A trial step may stray outside the function's domain,
        so the solver gets NaN and shortens its step. The error counts if that does not help.
    """

    def __init__(self, switching: Switching, mode: Mode, z: Array) -> None:
        self.model, self.functions, self.mode = switching.model, switching.functions, mode
        moving = self.model.vector.moving
        read = np.vstack([mode.u, *(mode.inputs[name] for name in self.model.delays)])
        self._z, self._M = z.copy(), np.vstack([mode.M[:moving], read])
        self.start = np.concatenate([z[:moving], np.zeros(len(read))])
        self._computing = bool(mode.order or self.model.delays)
        self._moving, self._window = (
            moving,
            self.functions.window if self.model.reads_time else None,
        )
        # Looked up once, since a call is the inner loop of a run.
        self._flows = [
            (name, graph, self.model.vector.states[name], mode.inputs[name].dot)
            for name in self.model.vector.flowing
            if (graph := self.model.functions[name].derivative) is not None
        ]
        self.fault: SimulationError | None = None

    def __call__(self, t: float, y: Array) -> Any:
        z = self._z
        z[: self._moving] = y[: self._moving]
        if self._window:
            # At the ends of a stretch, a jump in t must show the side that lies within it.
            t = min(max(t, self._window[0]), self._window[1])
        try:
            if self._computing:
                self.functions.fill(self.mode, t, z)
            change = self._M.dot(z)
            for name, graph, states, read_input in self._flows:
                change[states] = call_graph(name, graph, t, z[states], read_input(z))
        except SimulationError as fault:
            self.fault = self.fault or fault
            return np.full(len(y), np.nan)
        return change

    def filled(self, times: Array, Y: Array) -> Array:
        """The columns of z for these columns of y."""
        if self.fault is not None and not np.isfinite(Y).all():
            raise self.fault
        Z = np.repeat(self._z[:, None], len(times), axis=1)
        Z[: self.model.vector.moving] = Y[: self.model.vector.moving]
        self.functions.fill_columns(self.mode, times, Z)
        return Z

    def scale(self, start: float, end: float, y: Array, known: Array) -> Array:
        """How large each entry of y gets at least, also one that starts at zero."""
        size = known.copy()
        for name in self.model.vector.flowing:
            where = self.model.vector.states[name]
            origin = self.model.functions[name].origin[: where.stop - where.start]
            size[where] = np.maximum(size[where], _ORIGIN_SHARE * np.abs(origin))
        J = np.abs(self._jacobian(start, y, size))
        horizon = 1 / max(
            np.abs(np.linalg.eigvals(J)).max(initial=0), 1 / (_HORIZON * (end - start))
        )
        for time in start + (end - start) * _PROBES:
            size = np.maximum(size, horizon * np.nan_to_num(np.abs(self(time, y)), posinf=0))
        # A state that others drive gets their sizes, times the coupling and the horizon.
        for _ in y:
            size = np.maximum(size, horizon * (J * size).max(axis=1))
        return size

    def fastest_rate(self, t: float, y: Array, size: Array) -> float:
        return float(np.abs(np.linalg.eigvals(self._jacobian(t, y, size))).max(initial=0))

    def _jacobian(self, t: float, y: Array, size: Array) -> Array:
        """Without the entries that a jump at y makes, which depend on the step of the difference."""
        centre = self(t, y)

        def slopes(share: float) -> Array:
            steps = share * np.where(size > 0, size, 1)
            moves = zip(steps, np.diag(steps), strict=True)
            columns = [(self(t, y + move) - centre) / step for step, move in moves]
            return np.nan_to_num(np.reshape(columns, (len(y), len(y))).T, posinf=0, neginf=0)

        fine, coarse = slopes(EPS**0.5), slopes(100 * EPS**0.5)
        return np.where(np.abs(fine) > 10 * np.abs(coarse), 0, fine)
