"""A run from event to event: breaks of sources, samples, switchings, and delayed discontinuities."""

import heapq
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stateloop.diagrams.model.hybrid import HybridModel
from stateloop.diagrams.model.modes import Mode
from stateloop.diagrams.simulation.exact_flow import ExactFlow
from stateloop.diagrams.simulation.functions import Failure, Functions
from stateloop.diagrams.simulation.grid import resolution, sample_slack, ticks
from stateloop.diagrams.simulation.progress import Progress
from stateloop.diagrams.simulation.recording import Recording
from stateloop.diagrams.simulation.solver_flow import SolverFlow
from stateloop.diagrams.simulation.switching import Switching
from stateloop.diagrams.simulation.trajectory import Trajectory
from stateloop.errors import SimulationError
from stateloop.matrices import Array

# Each pass through a delay moves a discontinuity into the next higher derivative. The solver is
# restarted at those up to this order, and steps over the rest.
_TRACKED_ORDERS = 4
# A delay's input that changes by more than this share at an event has jumped.
_JUMP = 1e-9


def run_hybrid(
    model: HybridModel,
    t: Array,
    x0: Mapping[str, Array],
    progress: Progress,
    noise_step: float = 0.0,
) -> tuple[Trajectory, SimulationError | None]:
    """The run as far as it got, and what stopped it. `noise_step` is as in `SolverFlow`."""
    run = _Run(model, t, x0, progress, noise_step)
    failure = None
    try:
        run.to_the_end()
    except SimulationError as fault:
        time = fault.time if isinstance(fault, Failure) else max(run.now, run.solver.time)
        failure = SimulationError(f"At t = {time:.6g}, {fault}")
        failure.__cause__ = fault.__cause__
    trajectory = run.recording.trajectory(run.method())
    return replace(trajectory, exposure=run.exact.exposure, growth=run.exact.growth), failure


class _Run:
    def __init__(
        self,
        model: HybridModel,
        t: Array,
        x0: Mapping[str, Array],
        progress: Progress,
        noise_step: float,
    ) -> None:
        self.model, self.t, self.now = model, t, float(t[0])
        self.periods = model.periods
        self.instant = resolution(t)
        self.z = np.zeros(model.vector.size)
        self.z[model.vector.one] = 1
        for name, where in model.vector.states.items():
            self.z[where] = x0[name]
        # A discrete state that has been computed shows from the next sample on.
        self.next_states = {name: x0[name] for name in model.periods if name in model.vector.states}
        # A heap of the times at which a jump comes back through a delay, each with its order.
        self.discontinuities: list[tuple[float, int]] = []
        self.functions = Functions(model)
        self.switching = Switching(model, self.functions, self.z, float(t[-1] - t[0]))
        self.slack = sample_slack(t, min(self.periods.values(), default=0))
        self.recording = Recording(model, t, self.slack, progress)
        self.exact = ExactFlow(self.switching, self.recording)
        self.solver = SolverFlow(self.switching, self.recording, noise_step)
        self._is_linear: dict[Mode, bool] = {}

    def method(self) -> str:
        events = [
            word
            for word, used in (("switchings", self.switching.segments), ("samples", self.periods))
            if used
        ]
        way = f"SciPy's {' and '.join(self.solver.methods)}" if self.solver.methods else "exact"
        return f"{way} between {' and '.join(events)}" if events else way

    def to_the_end(self) -> None:
        times, sampling = self._events()
        generator = self.model.exosystem.state(times).T.copy()
        mode = None
        for k, due in enumerate(sampling):
            mode = self._event(mode, due, generator[k])
            if k + 1 < len(times):
                mode = self._flow_until(mode, float(times[k + 1]))
            if not np.isfinite(self.z).all():
                break
        assert mode is not None
        times, Z = self.recording.pending(np.inf)
        Z[:] = self.z[:, None]
        self.recording.accept(mode, Z)

    def _events(self) -> tuple[Array, list[tuple[str, ...]]]:
        """The instants that are known beforehand, and which parts take a sample at each."""
        t = self.t
        instants = {period: ticks(t, period) for period in set(self.periods.values())}
        breaks = self.model.exosystem.breaks(t[0], t[-1] + self.slack)
        corners = self.model.switching_times(t[0], t[-1])
        times = np.unique(np.concatenate([t[[0, -1]], breaks, corners, *instants.values()]))
        # Of instants that differ by rounding, the last stands for all.
        times = times[np.append(np.diff(times) > self.instant, True)]
        sampling: list[tuple[str, ...]] = [()] * len(times)
        for name, period in self.periods.items():
            for k in times.searchsorted(instants[period]).tolist():
                sampling[k] += (name,)
        return times, sampling

    def _event(
        self, before: Mode | None, due: tuple[str, ...], g: Array | None, order: int = 0
    ) -> Mode:
        model, z = self.model, self.z
        delayed = self._delayed(before)
        if before is not None and self.switching.segments:
            self.switching.interrupt(before.y @ z, z)
        if g is not None:
            z[model.vector.generator] = g
        self.functions.window = (self.now + self.instant, np.inf)
        if due:
            self._sample(due)
        mode = self.switching.settle(self.now, z)
        self._propagate(mode, delayed, order)
        return mode

    def _sample(self, due: tuple[str, ...]) -> None:
        model, z = self.model, self.z
        for name in due:
            if name in self.next_states:
                z[model.vector.states[name]] = self.next_states[name]
        mode = self.switching.settle(self.now, z, due)
        held = {name: mode.free[model.vector.outputs[name].affine] @ z for name in due}
        for name in (n for n in due if n in self.next_states):
            self.next_states[name] = np.array(self.functions.derivative(name, mode, self.now, z))
        for name, value in held.items():
            z[model.vector.held[name]] = value

    def _flow_until(self, mode: Mode, end: float) -> Mode:
        while self.now < end and np.isfinite(self.z).all():
            stop, order = end, None
            while self.discontinuities and self.discontinuities[0][0] <= self.now + self.instant:
                heapq.heappop(self.discontinuities)
            if self.discontinuities and self.discontinuities[0][0] < end - self.instant:
                stop, order = self.discontinuities[0]
            self.functions.window = (self.now + self.instant, stop - self.instant)
            flow = self.exact if self._linear(mode) else self.solver
            self.now, self.z, guard = flow.advance(mode, self.now, stop, self.z)
            if mode.order:
                self.functions.fill(mode, self.now, self.z)
            if guard is not None:
                delayed = self._delayed(mode)
                self.switching.cross(mode, guard, self.now, self.z)
                mode = self.switching.settle(self.now, self.z)
                self._propagate(mode, delayed, 0)
            elif order is not None:
                mode = self._event(mode, (), None, order)
            self.recording.progress.reached(self.now)
        return mode

    def _linear(self, mode: Mode) -> bool:
        if mode not in self._is_linear:
            plain = not (self.model.vector.flowing or self.model.delays)
            unread = self.switching.is_linear(np.vstack([mode.M, mode.u]))
            self._is_linear[mode] = plain and unread
        return self._is_linear[mode]

    def _delayed(self, mode: Mode | None) -> dict[str, Array] | None:
        return (
            None
            if mode is None
            else {name: mode.inputs[name] @ self.z for name in self.model.delays}
        )

    def _propagate(self, mode: Mode, before: dict[str, Array] | None, order: int) -> None:
        for name, delay in self.model.delays.items():
            after = mode.inputs[name] @ self.z
            jumped = before is None or np.any(np.abs(after - before[name]) > _JUMP * np.abs(after))
            if jumped or order < _TRACKED_ORDERS:
                heapq.heappush(
                    self.discontinuities, (self.now + delay.seconds, 1 if jumped else order + 1)
                )
