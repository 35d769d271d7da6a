"""One channel of a diagram, with what a continuous output does between the samples."""

import math

import numpy as np

from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.assembly import Model, assemble, single_rate
from stateloop.diagrams.model.elimination import dense
from stateloop.diagrams.model.network import Network
from stateloop.exponential import Exponential

# Radians of the fastest continuous mode between two looks, which finds a peak to five digits.
_TURN = 0.005
_FEWEST_LOOKS, _MOST_LOOKS = 256, 4096


def channel(network: Network, start: Port, column: int, end: Port, row: int) -> Model:
    """From one entry of a free signal to one entry of a port.

    If that moves between the samples, C and D have a row for each of many even instants of a period.
    """
    closed = single_rate(network)
    A, B, C, D, dt = closed.model([start], [end])
    at_samples = Model(A, B[:, [column]], C[[row]], D[[row]][:, [column]], dt)
    if not dt:
        return at_samples
    between = assemble(network.opened(name for name, part in network.parts.items() if part.dt))
    n, look = between.order, between.readout([end])[row]
    if not look[:n].any():
        return at_samples
    flow = np.vstack([dense(between.F), np.zeros((len(look) - n, len(look)))])
    speed = np.abs(np.linalg.eigvals(flow[:n, :n])).max()
    count = 2 ** math.ceil(math.log2(min(max(speed * dt / _TURN, _FEWEST_LOOKS), _MOST_LOOKS)))
    step, looks = Exponential(flow)(dt / count), [look]
    while len(looks) < count:
        looks.append(looks[-1] @ step)
    held = closed.readout(between.free)
    rows = np.array(looks) @ np.vstack(
        [np.eye(held.shape[1])[closed.state_indices(between.states)], held]
    )
    return at_samples._replace(C=rows[:, : len(A)], D=rows[:, closed.columns([start])[[column]]])
