"""A diagram as a `control.NonlinearIOSystem`."""

from dataclasses import replace
from typing import Any

import control
import numpy as np

from stateloop.blocks.foreign import parameter_names
from stateloop.blocks.lowering import TimeFunction
from stateloop.blocks.waveforms import Polynomials, Waveform
from stateloop.diagrams.graph.lookup import find
from stateloop.diagrams.model.compiling import labels
from stateloop.diagrams.model.hybrid import HybridModel
from stateloop.diagrams.model.modes import Mode
from stateloop.diagrams.simulation.functions import Functions
from stateloop.diagrams.simulation.switching import Switching
from stateloop.diagrams.synthesis.gains import Designed
from stateloop.errors import SimulationError, WiringError
from stateloop.matrices import Array
from stateloop.timebase import TimeBase
from stateloop.wording import listing


def nonlinear_system(designed: Designed) -> control.NonlinearIOSystem:
    """Its functions solve the wiring at each call, as a run does at an event."""
    checked, netlist = designed.checked, designed.checked.netlist
    dt, system = _time_base(HybridModel(designed.network)), _System(designed)
    return control.NonlinearIOSystem(
        system.update if system.stateful else None,
        system.output,
        inputs=labels([find(checked, name, as_input=True) for name in netlist.inputs]) or 0,
        outputs=labels([find(checked, name) for name in netlist.outputs]) or 0,
        states=list(designed.network.state_labels(system.stateful)) or None,
        dt=dt,
        name=netlist.name.replace(".", "_"),
    )


def _time_base(model: HybridModel) -> TimeBase:
    remembering = [
        *model.delays,
        *(n for n, limiter in model.limiters.items() if limiter.has_memory),
    ]
    if remembering:
        raise WiringError(
            f"{listing(remembering)} {'has' if len(remembering) == 1 else 'have'} a memory that no "
            "state of a NonlinearIOSystem can hold. Replace each such block, or use d.linearize()."
        )
    examples = {part.dt: name for name, part in model.network.parts.items() if part.dt is not None}
    if len(examples) > 1:
        kinds = listing(
            f"{n} has dt = {dt}" if dt else f"{n} is continuous" for dt, n in examples.items()
        )
        raise WiringError(
            f"A NonlinearIOSystem has one time base, but {kinds}. Make all blocks continuous or all "
            "discrete, as with plant.sampled(dt), or use simulate."
        )
    return next(iter(examples), 0)


class _System:
    def __init__(self, designed: Designed) -> None:
        network, netlist = designed.network, designed.checked.netlist
        self._inputs, self._sources = netlist.inputs, network.equations_of(TimeFunction)
        # These stand in z as constants, whose values each call writes there.
        given = {}
        for name in (*self._inputs, *self._sources):
            part = network.parts[name]
            level = Polynomials.levels([], [np.zeros(sum(part.outputs.values()))])
            given[name] = replace(part, equations=level)
        self._model = model = HybridModel(network.with_parts(given))
        self._functions, vector, exosystem = Functions(model), model.vector, model.exosystem
        self.stateful = [name for name in network.parts if name in vector.states]
        self._states = np.r_[(slice(0), *(vector.states[name] for name in self.stateful))]
        owners = np.array(
            [port.block for port in exosystem.ports for _ in range(network.width(port))]
        )
        places = vector.generator.start + exosystem.H.nonzero()[1]
        self._given = np.concatenate([places[:0], *(places[owners == name] for name in given)])
        self._outputs = model.flow.readout(netlist.outputs.values())
        self._parameters = {
            key: name for name, block in netlist.blocks.items() for key in parameter_names(block)
        }
        self._varies = bool(network.equations_of(Waveform))  # type: ignore[type-abstract]

    def update(self, t: float, x: Any, u: Any, params: Any = None) -> Array:
        mode, z = self._solve(t, x, u, params)
        change, vector = mode.M @ z, self._model.vector
        for name in self.stateful:
            if name not in self._model.flow.states:
                change[vector.states[name]] = self._functions.derivative(name, mode, t, z)
        return np.asarray(change[self._states])

    def output(self, t: float, x: Any, u: Any, params: Any = None) -> Array:
        mode, z = self._solve(t, x, u, params)
        return np.asarray(self._outputs @ np.append(z[: self._model.flow.order], mode.free @ z))

    def _solve(self, t: float, x: Any, u: Any, params: Any) -> tuple[Mode, Array]:
        if keys := [key for key in params or () if key in self._parameters]:
            raise SimulationError(
                f"params cannot reach {keys[0]!r} of {self._parameters[keys[0]]}. Change it in that "
                "system's own params, and call to_nlsys again."
            )
        model, vector = self._model, self._model.vector
        z = np.zeros(vector.size)
        z[vector.one] = 1
        if self.stateful:
            z[self._states] = np.ravel(x)
        if self._varies:
            z[vector.generator] = model.exosystem.state(np.array([t], dtype=float))[:, 0]
        inputs = np.ravel(u) if self._inputs else np.zeros(0)
        z[self._given] = np.concatenate([inputs, *(source(t) for source in self._sources.values())])
        try:
            return Switching(model, self._functions, z, 1.0).settle(t, z, tuple(model.periods)), z
        except SimulationError as fault:
            raise SimulationError(f"At t = {t:.6g}, {fault}") from fault.__cause__
