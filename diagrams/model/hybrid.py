"""The one lowered form of a diagram, which the compiler and the simulator read."""

import math
from functools import cached_property

import numpy as np

from stateloop.blocks.equations import Delayed
from stateloop.blocks.lowering import Traced
from stateloop.blocks.switching import Switched
from stateloop.diagrams.model.assembly import Assembly, between_samples, single_rate
from stateloop.diagrams.model.exosystem import Exosystem
from stateloop.diagrams.model.modes import Mode, close_loops
from stateloop.diagrams.model.network import Network
from stateloop.diagrams.model.state_vector import StateVector
from stateloop.expressions.graph import Graph
from stateloop.expressions.schedule import switching_times
from stateloop.matrices import Array
from stateloop.rounding import Perturbation


class HybridModel:
    """Flows, sample times and guards, with no block left. Each form is worked out when first read.

    Parameters
    ----------
    span
        The length of the run that it is for.
    perturb
        Is applied to each assembled state matrix, in a trial of what rounding does.

    Attributes
    ----------
    periods
        The sample time of each discrete part.
    functions, delays, limiters
        By name, the equations that are not linear.
    """

    def __init__(
        self, network: Network, span: float = math.inf, perturb: Perturbation = np.asarray
    ) -> None:
        self.network, self.span, self.perturb = network, span, perturb
        self.periods = {name: float(part.dt) for name, part in network.parts.items() if part.dt}
        self.functions = network.equations_of(Traced)
        self.delays = network.equations_of(Delayed)
        self.limiters = network.equations_of(Switched)  # type: ignore[type-abstract]
        self._modes: dict[tuple[tuple[float, ...], tuple[str, ...]], Mode] = {}

    @cached_property
    def flow(self) -> Assembly:
        """The linear continuous parts. All other outputs are free signals there."""
        return between_samples(self.network)

    @cached_property
    def single_rate(self) -> Assembly:
        """All linear parts as one system: continuous, or from sample to sample."""
        return single_rate(self.network, lambda: self.flow)

    @cached_property
    def exosystem(self) -> Exosystem:
        return Exosystem(self.network)

    @cached_property
    def vector(self) -> StateVector:
        return StateVector(self.network, self.flow, len(self.exosystem.S))

    def mode(self, slopes: tuple[float, ...], due: tuple[str, ...] = ()) -> Mode:
        """The relations while the limiters have these slopes, and the `due` parts take a sample."""
        if (slopes, due) not in self._modes:
            horizon = min([self.span, *self.periods.values()])
            self._modes[slopes, due] = close_loops(
                self.vector, self.exosystem, slopes, due, horizon, self.perturb
            )
        return self._modes[slopes, due]

    @cached_property
    def continuous_graphs(self) -> list[Graph]:
        """The functions that act between the samples."""
        functions = (f for name, f in self.functions.items() if name not in self.periods)
        return [graph for function in functions for graph in function.graphs]

    @cached_property
    def reads_time(self) -> bool:
        """Whether a function between the samples depends on t itself."""
        return any(graph.reads("t") for graph in self.continuous_graphs)

    def switching_times(self, start: float, end: float) -> Array:
        """The instants at which a function's own dependence on t has a corner or a jump."""
        found = (switching_times(graph, start, end) for graph in self.continuous_graphs)
        return np.concatenate([np.zeros(0), *found])
