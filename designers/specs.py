"""Poles from a settling time and an overshoot."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stateloop import matrices
from stateloop.designers.design import Design
from stateloop.designers.designer import Designer
from stateloop.designers.models.systems import control_system
from stateloop.designers.poles import place_poles, self_conjugate
from stateloop.designers.problem import Channel, Problem
from stateloop.designers.step_response.step_info import step_figures
from stateloop.designers.structure.controllability import fixed_mode_text, stabilizable_split
from stateloop.errors import DesignError, collect_warnings
from stateloop.matrices import Array
from stateloop.timebase import decays, plane, s_plane, z_plane
from stateloop.wording import numbers

# The textbook's rules: settling to 2% takes four time constants, and poles five times as fast as
# the dominant pair hardly show.
_TIME_CONSTANTS = 4.0
_DOMINANCE = 5.0
_SPACING = 0.1
# If the response settles too late, the decay rate is multiplied by (achieved / specified settling
# time) times this margin, up to _MAX_SPEED_UP times the textbook rate.
_SPEED_UP_MARGIN = 1.02
_MAX_SPEED_UP = 100.0
_SPEED_UPS = 8
# The damping ratio is at least this, whatever overshoot is allowed: less would ring.
_MIN_DAMPING = 0.2
# Only zeros with at least this damping ratio are cancelled: others would leave a hidden, ringing
# mode.
_CANCELLABLE = 0.05
# The first trial aims at this fraction of the allowed overshoot, so that rounding cannot exceed it.
_OVERSHOOT_MARGIN = 0.9999


@dataclass(frozen=True)
class _Trial:
    design: Design
    settling_time: float
    overshoot: float


class Specs(Designer):
    """Poles that settle to 2% within `settling_time`, and overshoot by at most `overshoot` percent.

    It starts from the dominant pair of the textbook. In a diagram it then checks the real step
    response, zeros included, and makes the poles faster, more damped, or puts some on slow zeros,
    until both limits hold. Outside a diagram, and for an observer, it checks a system with these
    poles and no zero. ``Design.details`` holds the figures that were reached.
    """

    def __init__(self, settling_time: float, overshoot: float = 5) -> None:
        self.settling_time = matrices.positive(settling_time, "settling_time", error=DesignError)
        self.overshoot = matrices.scalar(overshoot, "overshoot", error=DesignError)
        if not 0 <= self.overshoot < 100:
            raise DesignError(
                f"overshoot is in percent, from 0 to below 100, not {self.overshoot:g}."
            )

    def _solve(self, problem: Problem) -> Design:
        if problem.dt is True:
            raise DesignError(
                f"Specs for {problem.name} needs a sample time in seconds, not dt=True."
            )
        parts = stabilizable_split(problem)
        if not parts.rank:
            raise DesignError(
                f"{fixed_mode_text(problem, parts, parts.fixed()[0][0])}, nor any other."
            )

        def attempt(damping: float, decay: float, cancelled: Array) -> _Trial:
            rates = _pattern(parts.rank, damping, decay, cancelled)
            poles = self_conjugate(z_plane(rates, problem.dt))
            design = place_poles(problem, parts, poles)
            with collect_warnings() as warnings:
                channels = problem.step_channels(design.gain) if problem.step_channels else []
                figures = [step_figures(*c) for c in channels or [_all_pole(poles, problem)]]
            design = replace(design, warnings=design.warnings + tuple(warnings))
            worst = (max(f[key] for f in figures) for key in ("SettlingTime", "Overshoot"))
            return _Trial(design, *worst)

        rule, none = _TIME_CONSTANTS / self.settling_time, np.zeros(0, dtype=complex)
        trials = [attempt(next(self._dampings()), rule, none)]
        zeros = _zeros(problem, trials[0].design.gain)
        slow = _cancellable(zeros, problem)
        for damping in self._dampings():
            for cancelled in (none, slow) if slow.size else (none,):
                decay = rule
                for _ in range(_SPEED_UPS):
                    trials.append(trial := attempt(damping, decay, cancelled))
                    if self._excess(trial) <= 1:
                        reached = {
                            "SettlingTime": trial.settling_time,
                            "Overshoot": trial.overshoot,
                        }
                        return replace(
                            trial.design, method=f"Specs, by {trial.design.method}", details=reached
                        )
                    late = trial.settling_time / self.settling_time
                    decay *= min(_SPEED_UP_MARGIN * late, 2)
                    if late <= 1 or decay > _MAX_SPEED_UP * rule or trial.design.warnings:
                        break
        raise self._refusal(problem, min(trials, key=self._excess), zeros, parts.fixed()[0])

    def _dampings(self) -> Iterator[float]:
        logarithm = (
            math.log(_OVERSHOOT_MARGIN * self.overshoot / 100) if self.overshoot else -math.inf
        )
        least = max(1 / math.hypot(1, math.pi / logarithm), _MIN_DAMPING)
        yield from (least + (1 - least) * share for share in (0, 0.1, 0.25, 0.5) if least < 1)
        yield from (1, 1.25, 2, 4)

    def _excess(self, trial: _Trial) -> float:
        over = trial.overshoot / self.overshoot if self.overshoot else 1 + trial.overshoot
        return max(trial.settling_time / self.settling_time, over)

    def _refusal(self, problem: Problem, best: _Trial, zeros: Array, fixed: Array) -> DesignError:
        letter, causes = plane(problem.dt), []
        if zeros.size:
            causes.append(f"Feedback cannot move the zeros at {letter} = {numbers(zeros, 4)}.")
        if fixed.size:
            causes.append(f"The modes at {letter} = {numbers(fixed, 4)} are fixed.")
        if problem.dt and self.settling_time < (len(problem.A) + 1) * problem.dt:
            causes.append(
                f"{len(problem.A)} states need as many samples of {problem.dt:g} s to settle."
            )
        return DesignError(
            f"{problem.name} found no poles that settle within {self.settling_time:g} s with at most "
            f"{self.overshoot:g}% overshoot. The nearest settle in {best.settling_time:.3g} s with "
            f"{best.overshoot:.3g}%. {' '.join([*causes, 'Ease the limits, or filter the reference.'])}"
        )


def _pattern(order: int, damping: float, decay: float, zeros: Array) -> Array:
    """Poles on the slow zeros, a dominant pair whose slower pole has this decay, and fast ones."""
    poles: list[complex] = []
    for zero in zeros[(zeros.imag >= 0) & (np.abs(zeros) < _DOMINANCE * decay)]:
        both = [zero, zero.conjugate()] if zero.imag else [zero]
        if len(poles) + len(both) <= order:
            poles += both
    if order - len(poles) == 1:
        return np.array([*poles, -decay], dtype=complex)
    spread = np.emath.sqrt(damping**2 - 1) / damping
    pair = np.array([-1 + spread, -1 - spread], dtype=complex)
    pair *= decay / -pair[0].real
    fastest = max(_DOMINANCE * decay, np.abs(pair).max())
    others = -fastest * (1 + _SPACING * np.arange(1, order))
    return np.concatenate([poles, pair, others])[:order]


def _all_pole(poles: Array, problem: Problem) -> Channel:
    """A chain of first- and second-order sections with these poles, each of gain 1."""
    n, rest = len(poles), float(bool(problem.dt))
    A, row = np.zeros((n + 1, n + 1)), 1
    for pole in poles[poles.imag >= 0]:
        A[row, row] = pole.real
        if pole.imag:
            A[row, row + 1], A[row + 1, row : row + 2] = -pole.imag, [pole.imag, pole.real]
            A[row, row - 1] = abs(pole - rest) ** 2 / pole.imag
        else:
            A[row, row - 1] = rest - pole.real
        row += 2 if pole.imag else 1
    return A[1:, 1:], A[1:, :1], np.eye(1, n, n - 1), np.zeros((1, 1)), problem.dt


def _zeros(problem: Problem, gain: Array) -> Array:
    channels = problem.step_channels(gain) if problem.step_channels else []
    if len(channels) != 1:
        return np.zeros(0, dtype=complex)
    A, B, C, D, dt = channels[0]
    zeros = control_system(A, B, C[:1], D[:1], dt).zeros()
    return np.asarray(zeros[np.isfinite(zeros)], dtype=complex)


def _cancellable(zeros: Array, problem: Problem) -> Array:
    """The stable, damped zeros in the s-plane, slowest first."""
    zeros = zeros[decays(zeros, problem.dt) & (zeros != 0)]
    if problem.dt:
        zeros = s_plane(zeros[zeros.real > 0], problem.dt, smallest=0)
    zeros = zeros[-zeros.real >= _CANCELLABLE * np.abs(zeros)]
    return np.asarray(zeros[np.argsort(np.abs(zeros))])
