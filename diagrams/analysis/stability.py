"""Whether a diagram's small-signal model has a growing mode."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator

import networkx as nx
import numpy as np

from stateloop.blocks.equations import Delayed
from stateloop.blocks.sampling import Approximant
from stateloop.diagrams.analysis.delay_model import Undecided
from stateloop.diagrams.analysis.extraction import (
    delayed_network,
    extract,
    parts_with,
    restored_delays,
)
from stateloop.diagrams.analysis.lifting import Lifting
from stateloop.diagrams.analysis.modes import Modes, find_modes
from stateloop.diagrams.analysis.pade_check import APART, warn_of_approximants
from stateloop.diagrams.model.influence import influence, only
from stateloop.diagrams.model.network import Network
from stateloop.diagrams.synthesis.gains import Designed
from stateloop.errors import WiringError
from stateloop.wording import numbers


def is_stable(designed: Designed) -> bool | None:
    """None where poles cannot tell: with a relay, several rates, or a pole on the boundary."""
    if designed.nonlinear_blocks:
        return None
    check_approximants(delayed_network(designed))
    modes = least_stable_modes(designed)
    return None if modes is None else modes.stable


def least_stable_modes(designed: Designed) -> Modes | None:
    """The modes that decide stability, with the true delays. None where they cannot be found."""
    network = delayed_network(designed)
    if not parts_with(network, Delayed):
        return _modes(network, [])

    def rank(modes: Modes | None) -> int:
        return 2 if modes is None else {False: 0, None: 1, True: 3}[modes.stable]

    none = np.zeros(0)
    found = (modes for _, modes in modes_by_loop(network))
    return min(found, key=rank, default=Modes(none, none, none, None))


def modes_by_loop(
    network: Network, skipped: Collection[str] = (), nonlinear_blocks: Collection[str] = ()
) -> Iterator[tuple[list[str], Modes | None]]:
    """The modes of all parts but the skipped ones, in groups; None where they cannot be had.

    No loop runs from one group to another, so each may have a time base of its own. A group that
    is not stable is one loop or one part.
    """
    parts = network.parts
    delays = set(parts_with(network, Delayed))
    if not any(
        (part.order or name in delays) and name not in skipped for name, part in parts.items()
    ):
        return
    graph = influence(network)
    groups: dict[Hashable, list[list[str]]] = defaultdict(list)
    for loop in nx.strongly_connected_components(graph):
        names = sorted(loop)
        looped = len(names) > 1 or graph.has_edge(names[0], names[0])
        if not loop.isdisjoint(skipped) or not (looped or parts[names[0]].order):
            continue
        if not loop.isdisjoint(nonlinear_blocks):
            yield names, None
        else:
            rates = frozenset(parts[name].dt for name in names if parts[name].dt)
            groups[names[0] if loop & delays else rates].append(names)
    waiting = list(groups.values())
    for group in waiting:
        names = [name for loop in group for name in loop]
        modes = _modes(only(network, names), names)
        if len(group) == 1 or (modes is not None and modes.stable):
            yield names, modes
        else:
            waiting += [group[::2], group[1::2]]


def check_approximants(network: Network, *, poles: bool = False) -> None:
    """Warn if a loop's stability, or with `poles` its slowest pole, differs with the true delays."""
    if not (names := parts_with(network, Approximant)):
        return
    restored = restored_delays(network)
    graph = influence(restored)
    for loop in nx.strongly_connected_components(graph):
        inside = [name for name in names if name in loop]
        if not inside or (len(loop) == 1 and not graph.has_edge(inside[0], inside[0])):
            continue
        if (approximate := _modes(only(network, loop), sorted(loop))) is None:
            continue
        # Poles are sorted by their growth.
        slowest = approximate.decaying[-1:] if poles and approximate.stable else np.zeros(0)
        true = _modes(only(restored, loop), sorted(loop), 2 * np.abs(slowest).sum())
        if true is None:
            warn_of_approximants(inside, "stability cannot be decided", checked=False)
        elif true.stable != approximate.stable:
            verdict = f"{'unstable' if true.stable is False else 'not stable'}, with {true}"
            warn_of_approximants(inside, f"the loop is {'stable' if true.stable else verdict}")
        elif slowest.size and true.model is not None:
            size = np.abs(slowest - bool(true.model.dt))
            if np.abs(true.decaying - slowest).min() > APART * size:
                warn_of_approximants(inside, f"the loop has no pole near {numbers(slowest, 4)}")


def _modes(network: Network, names: list[str], radius: float = 0.0) -> Modes | None:
    try:
        found = extract(network, names)
        return find_modes(found.unforced() if isinstance(found, Lifting) else found, radius)
    except (WiringError, Undecided):
        return None
