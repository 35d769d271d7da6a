"""One channel of a diagram, with what a continuous output does between the samples."""

import math

import numpy as np

from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.assembly import Model
from stateloop.diagrams.model.elimination import dense
from stateloop.diagrams.model.hybrid import HybridModel
from stateloop.diagrams.model.network import Network
from stateloop.exponential import Exponential

# The output is sampled every 0.005 rad of the fastest continuous mode, which finds a peak to five
# digits. A period gets no fewer and no more points than these.
_RADIANS_PER_POINT = 0.005
_FEWEST_POINTS, _MOST_POINTS = 256, 4096


def channel(network: Network, start: Port, column: int, end: Port, row: int) -> Model:
    """From one entry of a free signal to one entry of a port.

    If that moves between the samples, C and D have a row for each of many even instants of a period.
    """
    model = HybridModel(network)
    closed = model.single_rate
    A, B, C, D, dt = closed.model([start], [end])
    at_samples = Model(A, B[:, [column]], C[[row]], D[[row]][:, [column]], dt)
    if not dt:
        return at_samples
    between = model.flow
    n, readout = between.order, between.readout([end])[row]
    if not readout[:n].any():
        return at_samples
    flow = np.vstack([dense(between.F), np.zeros((len(readout) - n, len(readout)))])
    speed = np.abs(np.linalg.eigvals(flow[:n, :n])).max()
    count = 2 ** math.ceil(
        math.log2(min(max(speed * dt / _RADIANS_PER_POINT, _FEWEST_POINTS), _MOST_POINTS))
    )
    step, readouts = Exponential(flow)(dt / count), [readout]
    while len(readouts) < count:
        readouts.append(readouts[-1] @ step)
    held = closed.readout(between.free)
    rows = np.array(readouts) @ np.vstack(
        [np.eye(held.shape[1])[closed.state_indices(between.states)], held]
    )
    return at_samples._replace(C=rows[:, : len(A)], D=rows[:, closed.columns([start])[[column]]])
