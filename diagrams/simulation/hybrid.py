"""A run from event to event: breaks of sources, samples, switchings, and their delayed echoes."""

import heapq
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stateloop.blocks.equations import Linear
from stateloop.diagrams.model.exosystem import Exosystem
from stateloop.diagrams.model.hybrid import Circuit, Mode
from stateloop.diagrams.model.network import Network
from stateloop.diagrams.simulation.exact_flow import ExactFlow
from stateloop.diagrams.simulation.functions import Failure, Functions
from stateloop.diagrams.simulation.grid import resolution, sample_slack, ticks
from stateloop.diagrams.simulation.progress import Progress
from stateloop.diagrams.simulation.recording import Recording
from stateloop.diagrams.simulation.solver_flow import SolverFlow
from stateloop.diagrams.simulation.switching import Switching
from stateloop.diagrams.simulation.trace import Trace
from stateloop.errors import SimulationError
from stateloop.matrices import Array
from stateloop.rounding import Perturbation

# A jump comes back through a delay smoother by one order each time. After this many rounds the
# solver steps over it without a restart.
_ECHOES = 4
# A delay's input that changes by more than this share at an event has jumped.
_JUMP = 1e-9


def run_hybrid(
    network: Network,
    exosystem: Exosystem,
    t: Array,
    x0: Mapping[str, Array],
    progress: Progress,
    perturb: Perturbation,
    noise_step: float = 0.0,
) -> tuple[Trace, SimulationError | None]:
    """The run as far as it got, and what stopped it. `noise_step` is as in `SolverFlow`."""
    run = _Run(
        Circuit(network, exosystem, float(t[-1] - t[0]), perturb), t, x0, progress, noise_step
    )
    failure = None
    try:
        run.to_the_end()
    except SimulationError as fault:
        time = fault.time if isinstance(fault, Failure) else max(run.now, run.solver.time)
        failure = SimulationError(f"At t = {time:.6g}, {fault}")
        failure.__cause__ = fault.__cause__
    trace = run.recording.trace(run.method())
    return replace(trace, exposure=run.exact.exposure, growth=run.exact.growth), failure


class _Run:
    def __init__(
        self,
        circuit: Circuit,
        t: Array,
        x0: Mapping[str, Array],
        progress: Progress,
        noise_step: float,
    ) -> None:
        self.circuit, self.t, self.now = circuit, t, float(t[0])
        self.periods = {
            name: float(circuit.network.parts[name].dt or 0) for name in circuit.digital
        }
        self.instant = resolution(t)
        self.z = np.zeros(circuit.size)
        self.z[circuit.one] = 1
        for name, where in circuit.states.items():
            self.z[where] = x0[name]
        # A discrete state that has been computed shows from the next sample on.
        self.next_states = {name: x0[name] for name in circuit.digital if name in circuit.states}
        self.echoes: list[tuple[float, int]] = []
        self.functions = Functions(circuit)
        self.switching = Switching(circuit, self.functions, self.z, float(t[-1] - t[0]))
        self.slack = sample_slack(t, min(self.periods.values(), default=0))
        self.recording = Recording(circuit, t, self.slack, progress)
        self.exact = ExactFlow(self.switching, self.recording)
        self.solver = SolverFlow(self.switching, self.recording, noise_step)
        self._is_linear: dict[Mode, bool] = {}

    def method(self) -> str:
        events = [
            word
            for word, used in (("switchings", self.switching.modes), ("samples", self.periods))
            if used
        ]
        way = f"SciPy's {' and '.join(self.solver.methods)}" if self.solver.methods else "exact"
        return f"{way} between {' and '.join(events)}" if events else way

    def to_the_end(self) -> None:
        times, sampling = self._events()
        generator = self.circuit.exosystem.state(times).T.copy()
        setting = None
        for k, due in enumerate(sampling):
            setting = self._event(setting, due, generator[k])
            if k + 1 < len(times):
                setting = self._flow_until(setting, float(times[k + 1]))
            if not np.isfinite(self.z).all():
                break
        assert setting is not None
        times, Z = self.recording.pending(np.inf)
        Z[:] = self.z[:, None]
        self.recording.accept(setting, Z)

    def _events(self) -> tuple[Array, list[tuple[str, ...]]]:
        """The instants that are known beforehand, and which parts take a sample at each."""
        t = self.t
        instants = {period: ticks(t, period) for period in set(self.periods.values())}
        breaks = self.circuit.exosystem.breaks(t[0], t[-1] + self.slack)
        times = np.unique(np.concatenate([t[[0, -1]], breaks, *instants.values()]))
        # Of instants that differ by rounding, the last stands for all.
        times = times[np.append(np.diff(times) > self.instant, True)]
        sampling: list[tuple[str, ...]] = [()] * len(times)
        for name, period in self.periods.items():
            for k in times.searchsorted(instants[period]).tolist():
                sampling[k] += (name,)
        return times, sampling

    def _event(
        self, before: Mode | None, due: tuple[str, ...], g: Array | None, echo: int = 0
    ) -> Mode:
        circuit, z = self.circuit, self.z
        delayed = self._delayed(before)
        if before is not None and self.switching.modes:
            self.switching.interrupt(before.y @ z, z)
        if g is not None:
            z[circuit.generator] = g
        self.functions.window = (self.now + self.instant, np.inf)
        if due:
            self._sample(due)
        setting = self.switching.settle(self.now, z)
        self._echo(setting, delayed, echo)
        return setting

    def _sample(self, due: tuple[str, ...]) -> None:
        circuit, z = self.circuit, self.z
        for name in due:
            if name in self.next_states:
                z[circuit.states[name]] = self.next_states[name]
        setting = self.switching.settle(self.now, z, due)
        held = {}
        for name in due:
            equations = circuit.network.parts[name].equations
            if isinstance(equations, Linear):
                x, u = z[circuit.states.get(name, slice(0))], setting.inputs[name] @ z
                held[name] = equations.C @ x + equations.D @ u
                if len(x):
                    self.next_states[name] = equations.A @ x + equations.B @ u
            elif name in self.next_states:
                self.next_states[name] = self.functions.derivative(name, setting, self.now, z)
        for name, value in held.items():
            z[circuit.outputs[name]] = value

    def _flow_until(self, setting: Mode, end: float) -> Mode:
        while self.now < end and np.isfinite(self.z).all():
            stop, echo = end, None
            while self.echoes and self.echoes[0][0] <= self.now + self.instant:
                heapq.heappop(self.echoes)
            if self.echoes and self.echoes[0][0] < end - self.instant:
                stop, echo = self.echoes[0]
            self.functions.window = (self.now + self.instant, stop - self.instant)
            flow = self.exact if self._linear(setting) else self.solver
            self.now, self.z, guard = flow.advance(setting, self.now, stop, self.z)
            if setting.order:
                self.functions.fill(setting, self.now, self.z)
            if guard is not None:
                delayed = self._delayed(setting)
                self.switching.cross(setting, guard, self.now, self.z)
                setting = self.switching.settle(self.now, self.z)
                self._echo(setting, delayed, 0)
            elif echo is not None:
                setting = self._event(setting, (), None, echo)
            self.recording.progress.reached(self.now)
        return setting

    def _linear(self, setting: Mode) -> bool:
        if setting not in self._is_linear:
            plain = not (self.circuit.flowing or self.circuit.delays)
            unread = self.switching.is_linear(np.vstack([setting.M, setting.u]))
            self._is_linear[setting] = plain and unread
        return self._is_linear[setting]

    def _delayed(self, setting: Mode | None) -> dict[str, Array] | None:
        return (
            None
            if setting is None
            else {name: setting.inputs[name] @ self.z for name in self.circuit.delays}
        )

    def _echo(self, setting: Mode, before: dict[str, Array] | None, echo: int) -> None:
        for name, delay in self.circuit.delays.items():
            after = setting.inputs[name] @ self.z
            jumped = before is None or np.any(np.abs(after - before[name]) > _JUMP * np.abs(after))
            if jumped or echo < _ECHOES:
                heapq.heappush(self.echoes, (self.now + delay.seconds, 1 if jumped else echo + 1))
