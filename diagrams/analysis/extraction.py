"""From a network with true delays to a `DelayModel`."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from stateloop.blocks.equations import Delayed
from stateloop.blocks.sampling import Approximant
from stateloop.diagrams.analysis.delay_model import DelayModel, Undecided
from stateloop.diagrams.analysis.lifting import Lifting, channel_delays
from stateloop.diagrams.graph.lookup import Tap
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.assembly import single_rate
from stateloop.diagrams.model.network import Network
from stateloop.diagrams.synthesis.gains import Designed
from stateloop.wording import listing


def delayed_network(designed: Designed) -> Network:
    """The network for small signals, in which each delay is still a delay."""
    parts = designed.network.parts
    return designed.linear.with_parts({name: parts[name] for name in designed.delays(parts)})


def restored_delays(network: Network) -> Network:
    """A copy with the true delay in the place of each approximant."""
    return network.with_parts(
        {
            name: replace(part, equations=Delayed(part.equations.seconds), dt=None)
            for name, part in network.parts.items()
            if isinstance(part.equations, Approximant)
        }
    )


def parts_with(network: Network, kind: type, names: Iterable[str] | None = None) -> list[str]:
    """The parts, of these or of all, whose equations are of one kind."""
    parts = network.parts
    return [n for n in (parts if names is None else names) if isinstance(parts[n].equations, kind)]


def extract(
    network: Network, names: list[str], start: Tap | None = None, end: Tap | None = None
) -> DelayModel | Lifting:
    """One channel, or else the unforced system, where only these parts are left with equations."""
    delays, assembly = parts_with(network, Delayed, names), single_rate(network)
    if delays and assembly.dt is True:
        raise Undecided(
            f"{listing(delays)} is in seconds, but the period is unknown (dt=True). Give a sample "
            "time in seconds, or use UnitDelay."
        )
    if delays and assembly.dt:
        return Lifting(network, delays, assembly.dt, start, end)
    seconds = channel_delays(network, delays)
    inputs, outputs = ([Port(name, side) for name in delays] for side in "yu")
    columns, rows = list(range(len(seconds))), list(range(len(seconds)))
    if start is not None and end is not None:
        inputs, outputs = [*inputs, start.port], [*outputs, end.port]
        columns.append(len(seconds) + start.entries[0])
        rows.append(len(seconds) + end.entries[0])
    A, B, C, D, dt = assembly.model(inputs, outputs)
    return DelayModel(A, B[:, columns], C[rows], D[np.ix_(rows, columns)], dt, seconds)
