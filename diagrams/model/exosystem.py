"""All the sources of a run as one linear generator: ġ = S·g, and their signals are H·g."""

from collections.abc import Mapping
from itertools import accumulate

import numpy as np

from stateloop.blocks.waveforms import Waveform
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.network import Network
from stateloop.matrices import Array


class Exosystem:
    """The waveforms of a network, stacked in the order of `ports`."""

    def __init__(self, network: Network) -> None:
        self.waveforms: Mapping[Port, Waveform] = {
            network.outputs_of(name)[0]: part.equations
            for name, part in network.parts.items()
            if isinstance(part.equations, Waveform)
        }
        self.ports = list(self.waveforms)
        widths = [network.width(port) for port in self.ports]
        sizes = [len(wave.S) * w for wave, w in zip(self.waveforms.values(), widths, strict=True)]
        self.S: Array = np.zeros((sum(sizes), sum(sizes)))
        values: list[int] = []
        for wave, width, end in zip(
            self.waveforms.values(), widths, accumulate(sizes), strict=True
        ):
            start = end - len(wave.S) * width
            values += range(start, start + width)
            for channel in values[-width:]:
                self.S[channel:end:width, channel:end:width] = wave.S
        self.H: Array = np.eye(len(self.S))[values]

    def breaks(self, start: float, end: float) -> Array:
        """The times between start and end at which g jumps."""
        found = [wave.breaks(start, end) for wave in self.waveforms.values()]
        found = [times for times in found if len(times)] or [np.zeros(0)]
        return found[0] if len(found) == 1 else np.unique(np.concatenate(found))

    def state(self, t: Array) -> Array:
        """g just after each time, as columns."""
        return _stacked([wave.state(t).reshape(-1, len(t)) for wave in self.waveforms.values()], t)

    def value(self, t: Array) -> Array:
        """H·g just after each time, as columns."""
        return _stacked([wave.value(t) for wave in self.waveforms.values()], t)

    def joined(self, A: Array, B: Array) -> Array:
        """M, such that [x; g] follows M between breaks when ẋ = Ax + B·H·g."""
        n, k = len(A), len(self.S)
        M = np.zeros((n + k, n + k))
        M[:n, :n], M[:n, n:], M[n:, n:] = A, B @ self.H, self.S
        return M


def _stacked(rows: list[Array], t: Array) -> Array:
    return rows[0] if len(rows) == 1 else np.concatenate([np.zeros((0, len(t))), *rows])
