"""The grid points of a run, filled in as the run passes them."""

import numpy as np

from stateloop.blocks.waveforms import Waveform
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.hybrid import HybridModel
from stateloop.diagrams.model.modes import Mode
from stateloop.diagrams.simulation.grid import even_step
from stateloop.diagrams.simulation.progress import Progress
from stateloop.diagrams.simulation.trajectory import Trajectory
from stateloop.matrices import Array


class Recording:
    """A grid point at the instant of an event shows what holds just after it."""

    def __init__(self, model: HybridModel, t: Array, slack: float, progress: Progress) -> None:
        self.model, self.t, self.step, self.progress = model, t, even_step(t), progress
        self.filled, self._late = 0, t + slack
        self._z = np.empty((model.vector.size, len(t)))
        self._free = np.empty((model.flow.W.shape[1] - model.flow.order, len(t)))

    def pending(self, until: float) -> tuple[Array, Array]:
        """The grid times before `until` that are still open, and the columns of z to fill."""
        last = max(self.filled, int(self._late.searchsorted(until)))
        return self.t[self.filled : last], self._z[:, self.filled : last]

    def accept(self, mode: Mode, Z: Array) -> None:
        """Take the columns from `pending`, now filled."""
        first, self.filled = self.filled, self.filled + Z.shape[1]
        self._free[:, first : self.filled] = mode.free @ Z

    def trajectory(self, method: str) -> Trajectory:
        """All that has been recorded."""
        model, assembly = self.model, self.model.flow
        n, done = assembly.order, slice(self.filled)
        free: dict[Port, Array | Waveform] = {
            port: self._free[span.start - n : span.stop - n, done]
            for port, span in assembly.free.items()
        }
        others = {
            name: self._z[where, done]
            for name, where in model.vector.states.items()
            if name not in assembly.states
        }
        return Trajectory(self.t[done], assembly, self._z[:n, done], free, others, method)
