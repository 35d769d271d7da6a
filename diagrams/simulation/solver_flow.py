"""From one event to the next by SciPy's solvers, where functions or delays take part."""

from typing import Any

import numpy as np
from scipy import integrate

from stateloop.diagrams.model.modes import Mode
from stateloop.diagrams.simulation.crossing import WINDOW, first_crossing
from stateloop.diagrams.simulation.recording import Recording
from stateloop.diagrams.simulation.right_hand_side import RightHandSide
from stateloop.diagrams.simulation.switching import Switching
from stateloop.errors import SimulationError
from stateloop.matrices import Array
from stateloop.wording import listing

_TOLERANCE = 1e-10
# No step is longer than this share of the run. A function of t or of a wire may hide a pulse where
# no state shows it, so it is called about ten thousand times at least. So is one that has jumped.
_LONGEST_STEP, _CAUTIOUS_STEP = 1 / 10, 1 / 1000
# With such a function, a step also covers at most this many radians of the fastest oscillation.
_CAUTIOUS_TURN = 0.1
# A step holds a jump if its interpolant's leading coefficient is above this share of a state's size.
# That of a polynomial of degree 7 on [0, 1] is a weighted sum of its values at eight points.
_ROUGH = 1e-4
_NODES = np.linspace(0, 1, 8)
_LEADING = np.linalg.inv(np.vander(_NODES))[0]
# A step that ends at an event was cut short, so the first one after it is tried this much longer.
_REGROWTH = 1.2
# Absolute tolerances follow each state's peak. They matter only once the state has fallen, so the
# solver is restarted when a peak is this many times both the present value and the peak that it knows.
_OUTGROWN = 2.0
# DOP853 is stable while step × fastest rate stays below about 6. Near that, and with many steps to
# go, stiffness sets the step, and Radau takes over.
_STIFF = 2.0
_STEPS_BETWEEN_CHECKS = 50
_WORTH_SWITCHING = 1000
# A solver has stalled if 1,000 steps cover less than 1e-4 of the run, which would need ten million.
_STALLED, _STALL_STEPS = 1e-4, 1000
# It is in a fast transient instead if a state moves by 1% of its size in those steps, for up to 30
# such spells in a row.
_MOVING, _LONGEST_TRANSIENT = 0.01, 30
# More steps than this between two events, each far below every time constant, follow rounding noise.
_MOST_NOISY_STEPS = 3000
# A solver that fails is given new absolute tolerances this often: first for the sizes that the states
# are about to have, then coarser ones.
_RETRIES = 4


class SolverFlow:
    """Steps a solver by hand, to watch the limiters and fill the delays' pasts after each step.

    A solver that keeps choosing steps below `noise_step` follows rounding errors, and is stopped.
    """

    def __init__(self, switching: Switching, recording: Recording, noise_step: float) -> None:
        self._noise_step, self._noisy_steps = noise_step, 0
        self.switching, self.recording, self.model = switching, recording, switching.model
        self.methods: dict[str, None] = {}
        self.time = float(recording.t[0])
        self._step, self._steps = 0.0, 0
        self._checkpoint, self._slow_spells = (self.time, np.zeros(1)), 0
        model = self.model
        static = any(
            o.graph and n not in (*model.periods, *model.vector.states)
            for n, o in model.vector.outputs.items()
        )
        self._may_jump = not all(graph.is_smooth for graph in model.continuous_graphs)
        self._cautious = static or model.reads_time
        self._method = "DOP853"
        share = _CAUTIOUS_STEP if self._cautious else _LONGEST_STEP
        self._longest = min(
            [share * switching.span, *(d.seconds for d in self.model.delays.values())]
        )
        # The largest size of each state so far, and as it was when the solver got its tolerances.
        self._peak = self._scale = np.zeros(0)

    def advance(
        self, mode: Mode, start: float, end: float, z: Array
    ) -> tuple[float, Array, int | None]:
        """Run to the end or to the first switching. Returns the time, z, and the guard passed."""
        rhs, self._noisy_steps = RightHandSide(self.switching, mode, z), 0
        y = rhs.start
        self._peak = np.maximum(self._peak, np.abs(y)) if self._peak.size else np.abs(y)
        if not self._step or not self._peak.all():
            self._peak = rhs.scale(start, end, y, self._peak)
        if self._cautious:
            swing = np.abs(mode.poles.imag).max(initial=0)
            self._longest = min(self._longest, _CAUTIOUS_TURN / swing) if swing else self._longest
        solver, retries = self._solver(rhs, start, end, y), _RETRIES
        while solver.status != "finished":
            rhs.fault, before = None, solver.y.copy()
            try:
                solver.step()
                failed = solver.status == "failed"
            except ValueError:
                failed = True
            if failed:
                if rhs.fault is not None or not retries:
                    raise rhs.fault or self._stuck(rhs, solver, runaway=True)
                coarser, retries = 1 if retries == _RETRIES else 100, retries - 1
                self._peak = np.maximum(self._peak, rhs.scale(solver.t, end, solver.y, self._peak))
                self._peak = np.maximum(coarser * self._peak, 1e-8 * self._peak.max())
                solver = self._solver(rhs, solver.t, end, solver.y)
                continue
            dense = self._interpolant(solver)
            if dense is not None and self._is_rough(solver, dense):
                self._cautious = True
                self._longest = min(self._longest, _CAUTIOUS_STEP * self.switching.span)
                solver = self._solver(rhs, solver.t_old, end, before)
                continue
            crossing = self._after_step(rhs, solver, dense)
            if crossing is not None:
                return crossing
            solver = self._reviewed(rhs, solver, end)
        return end, rhs.filled(np.array([end]), solver.y[:, None])[:, 0], None

    def _solver(self, rhs: RightHandSide, start: float, end: float, y: Array) -> Any:
        self.methods[self._method], self._scale = None, self._peak
        return getattr(integrate, self._method)(
            rhs,
            start,
            y,
            end,
            max_step=self._longest,
            rtol=self._relative(len(y)),
            atol=self._absolute(),
            first_step=min(self._step or 1e-3 * self._longest, self._longest, end - start),
        )

    def _relative(self, size: int) -> Any:
        """The sources are held tighter, since their error is never damped. Radau takes one number."""
        if self._method == "Radau":
            return _TOLERANCE
        tolerances = np.full(size, _TOLERANCE)
        tolerances[self.model.vector.generator] /= 100
        return tolerances

    def _absolute(self) -> Array:
        return np.asarray(self._relative(len(self._peak)) * self._peak + 1e-100)

    def _interpolant(self, solver: Any) -> Any:
        """The last step as a function of time, if anything has to look inside it."""
        guarded = self.switching.segments or self.switching.functions.histories
        return (
            solver.dense_output() if guarded or len(self.recording.pending(solver.t)[0]) else None
        )

    def _is_rough(self, solver: Any, dense: Any) -> bool:
        """DOP853 interpolates through three further calls, on which it checks no error."""
        if self._method != "DOP853" or self._cautious or not self._may_jump:
            return False
        leading = dense(solver.t_old + solver.step_size * _NODES) @ _LEADING
        return bool((np.abs(leading) > _ROUGH * np.maximum(self._peak, np.abs(solver.y))).any())

    def _after_step(
        self, rhs: RightHandSide, solver: Any, dense: Any
    ) -> tuple[float, Array, int] | None:
        mode, switching, functions = rhs.mode, self.switching, self.switching.functions
        self.time, crossing = solver.t, None
        if solver.status == "running":
            self._step = solver.step_size
        else:
            self._step = min(_REGROWTH * max(self._step, solver.step_size), self._longest)
        guarded = switching.segments or functions.histories
        if dense is None:
            return None

        def filled(times: Array) -> Array:
            return rhs.filled(times, dense(times))

        def exact(time: float) -> Array:
            return switching.excess(mode, np.array([time]), filled(np.array([time])))[:, 0]

        if guarded:
            nodes = np.linspace(solver.t_old, solver.t, WINDOW)
            Z = filled(nodes)
            crossing = first_crossing(nodes, switching.excess(mode, nodes, Z), exact)
            for name, history in functions.histories.items():
                history.append(solver.t_old, solver.t, mode.inputs[name] @ Z)
        self.time = solver.t if crossing is None else crossing[0]
        times, Z = self.recording.pending(self.time)
        if len(times):
            Z[:] = filled(times)
            self.recording.accept(mode, Z)
        return (
            None
            if crossing is None
            else (crossing[0], filled(np.array(crossing[:1]))[:, 0], crossing[1])
        )

    def _reviewed(self, rhs: RightHandSide, solver: Any, end: float) -> Any:
        """The solver to go on with, once its tolerances, its method and its progress are checked."""
        self._steps += 1
        self._peak = np.maximum(self._peak, np.abs(solver.y))
        self.recording.progress.reached(solver.t)
        self._noisy_steps += solver.step_size < min(self._noise_step, self._longest / 10)
        if self._noisy_steps > _MOST_NOISY_STEPS:
            raise SimulationError(
                "rounding errors set the solver's step: the loop's gains are too large for double "
                "precision. Place the poles nearer the plant's own speed."
            )
        if self._steps % _STALL_STEPS == 0:
            self._check_progress(rhs, solver)
        if (
            self._method == "DOP853"
            and self._steps % _STEPS_BETWEEN_CHECKS == 0
            and solver.status == "running"
        ):
            step, left = solver.step_size, self.recording.t[-1] - solver.t
            if (
                left > _WORTH_SWITCHING * step
                and step * rhs.fastest_rate(solver.t, solver.y, self._peak) > _STIFF
            ):
                self._method = "Radau"
                return self._solver(rhs, solver.t, end, solver.y)
        outgrown = self._peak > _OUTGROWN * np.maximum(self._scale, np.abs(solver.y))
        if solver.status == "running" and outgrown.any():
            return self._solver(rhs, solver.t, end, solver.y)
        return solver

    def _check_progress(self, rhs: RightHandSide, solver: Any) -> None:
        (then, before), self._checkpoint = self._checkpoint, (solver.t, solver.y.copy())
        slow = solver.t - then < _STALLED * self.switching.span
        self._slow_spells = self._slow_spells + 1 if slow else 0
        moving = np.any(np.abs(solver.y - before) > _MOVING * self._peak)
        if slow and (not moving or self._slow_spells > _LONGEST_TRANSIENT):
            raise self._stuck(rhs, solver, runaway=False)

    def _stuck(self, rhs: RightHandSide, solver: Any, runaway: bool) -> SimulationError:
        model = self.model
        names = listing([*model.functions, *model.delays])
        moving = [
            name for name, where in model.vector.states.items() if where.stop <= model.vector.moving
        ]
        if runaway and moving:
            speeds = np.nan_to_num(
                np.abs(rhs(solver.t, solver.y)) / (np.abs(solver.y) + 1e-100), nan=np.inf
            )
            index = int(np.argmax(speeds[: model.vector.generator.start]))
            return SimulationError(
                f"the run diverges, or meets a singularity of {names}: "
                f"{model.network.state_labels(moving)[index]} "
                f"is {solver.y[index]:.3g} and changes without bound."
            )
        return SimulationError(
            f"the solver stalls, with steps of {self._step:.1g} s: {names} chatters. Smooth any jump in "
            "it (tanh for sign), or use a Relay with hysteresis."
        )
