"""What a run leaves behind, from which any wire can be computed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from stateloop.blocks.waveforms import Waveform
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.assembly import Assembly
from stateloop.diagrams.model.elimination import dense
from stateloop.matrices import Array

# Up to this many weights, NumPy's own loop is quicker than starting BLAS's threads.
_FEW_WEIGHTS = 64


@dataclass(frozen=True)
class Trajectory:
    """States and free signals on a grid, with time on the last axis.

    Attributes
    ----------
    x
        The states of `assembly`.
    free
        Its free signals. A waveform is evaluated only when a wire needs it.
    others
        The states of the parts that are open in `assembly`, by name.
    exposure
        That of the model to rounding, as in `Basis`.
    growth
        The logarithm of the factor by which an unstable mode magnifies an error during the run.
    """

    t: Array
    assembly: Assembly
    x: Array
    free: Mapping[Port, Array | Waveform]
    others: Mapping[str, Array]
    method: str
    exposure: float = 0.0
    growth: float = 0.0

    def read(self, rows: Array) -> Array:
        """The signals that these rows of the assembly's W give."""
        W = dense(self.assembly.W[rows])
        on_x = W[:, : len(self.x)]
        used = np.flatnonzero(on_x.any(axis=0))
        span = slice(used[0], used[-1] + 1) if used.size else slice(0)
        signals = np.einsum(
            "ij,jk->ik", on_x[:, span], self.x[span], optimize=on_x.size > _FEW_WEIGHTS
        )
        for port, columns in self.assembly.free.items():
            weights = W[:, columns.start : columns.stop]
            if weights.any():
                given = self.free[port]
                values = given.value(self.t) if isinstance(given, Waveform) else given
                for row, column in zip(*np.nonzero(weights), strict=True):
                    # A constant signal is a broadcast view, so one product serves for all times.
                    entry = values[column] if values.strides[1] else values[column, :1]
                    signals[row] += weights[row, column] * entry
        return np.asarray(signals)

    def states(self) -> Array:
        """All states, in the order in which their blocks were added."""
        if not self.others:
            return self.x
        own = {name: self.x[span.start : span.stop] for name, span in self.assembly.states.items()}
        every = {**own, **self.others}
        return np.concatenate(
            [every[name] for name in self.assembly.network.parts if name in every]
        )

    def at(self, points: slice | Array) -> "Trajectory":
        """Some of the grid points."""
        free = {p: v if isinstance(v, Waveform) else v[:, points] for p, v in self.free.items()}
        others = {name: states[:, points] for name, states in self.others.items()}
        return replace(self, t=self.t[points], x=self.x[:, points], free=free, others=others)
