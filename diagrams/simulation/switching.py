"""The modes of the limiters: which bounds end them, and which modes follow."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from stateloop.blocks.equations import Guard, Segment
from stateloop.diagrams.model.hybrid import Circuit, Mode
from stateloop.diagrams.simulation.functions import Functions
from stateloop.errors import SimulationError
from stateloop.matrices import Array
from stateloop.wording import listing

# A bound counts as passed beyond this share of the terms that make the quantity, so that rounding
# never switches a limiter back.
_PASSED = 1e-12
# A channel that turns back this often within this share of the run would do so a million times.
_REVERSALS = 200
_CHATTER = 2e-4
# Of the run: the step of the difference that gives the rate of a nonlinear signal.
_RATE_STEP = 1e-7


@dataclass(frozen=True)
class Guards:
    """The present modes hold while rows·z + rate_rows·ż ≤ bounds.

    Attributes
    ----------
    ends
        For each row, its channel and its side.
    rate_rows
        None where ż is linear in z, and so already in `rows`.
    """

    rows: Array
    rate_rows: Array | None
    sizes: Array
    bounds: Array
    ends: list[tuple[int, int]]


class Switching:
    """Holds the mode of each limiter channel, and writes its level and ramp into z."""

    def __init__(self, circuit: Circuit, functions: Functions, z: Array, span: float) -> None:
        self.circuit, self.functions, self.span = circuit, functions, span
        self.modes: list[Segment] = [
            limiter._start(channel) for _, limiter, channel in circuit.channels
        ]
        self.peak = np.zeros(circuit.size)
        self._turns: list[deque[float]] = [deque(maxlen=_REVERSALS) for _ in self.modes]
        self._sides = [0] * len(self.modes)
        self._guards: dict[Mode, Guards] = {}
        self._computed = np.zeros(circuit.size, dtype=bool)
        for name in (*circuit.delays, *(n for n in circuit.functions if n not in circuit.digital)):
            self._computed[circuit.outputs[name]] = True
        for name in circuit.flowing:
            self._computed[circuit.states[name]] = True
        for index, mode in enumerate(self.modes):
            self._enter(index, mode, z)

    def setting(self, due: tuple[str, ...] = ()) -> Mode:
        return self.circuit.setting(tuple(mode.slope for mode in self.modes), due)

    def is_linear(self, rows: Array) -> bool:
        """Whether rows on z read nothing that a function or a delay gives."""
        return not rows[..., self._computed].any()

    def guards(self, setting: Mode) -> Guards:
        if setting not in self._guards:
            self._guards[setting] = self._new_guards(setting)
        return self._guards[setting]

    def excess(self, setting: Mode, times: Array, Z: Array) -> Array:
        """For each guard and each column of Z, by how much its bound is passed."""
        guards = self.guards(setting)
        values = guards.rows @ Z
        if guards.rate_rows is not None:
            values += guards.rate_rows @ np.column_stack(
                [self._rate(setting, t, z) for t, z in zip(times, Z.T, strict=True)]
            )
        slack = guards.sizes @ np.maximum(np.abs(Z), self.peak[:, None])
        return np.asarray(values - guards.bounds[:, None] - slack)

    def cross(self, setting: Mode, guard: int, t: float, z: Array) -> None:
        """Leave a mode through the bound that a flow has located."""
        index, side = self.guards(setting).ends[guard]
        turns = self._turns[index]
        if side != self._sides[index]:
            turns.append(t)
        self._sides[index] = side
        if len(turns) == _REVERSALS and t - turns[0] < _CHATTER * self.span:
            busy = [
                c[0]
                for c, times in zip(self.circuit.channels, self._turns, strict=True)
                if times and times[-1] >= turns[0]
            ]
            raise SimulationError(
                f"{listing(dict.fromkeys(busy))} chatters: it has switched back and forth "
                f"{_REVERSALS} times in {t - turns[0]:.2g} s. Sample its input with a "
                "ZeroOrderHold or, if it is a Relay, give it hysteresis."
            )
        outputs = setting.y @ z
        self._follow(index, side, setting, z)
        self.interrupt(outputs, z, spared=index)

    def interrupt(self, outputs: Array, z: Array, spared: int = -1) -> None:
        """Prepare each channel for a jump of its input, given its output before."""
        for index, (_, limiter, channel) in enumerate(self.circuit.channels):
            mode = limiter._interrupted(channel, self.modes[index], float(outputs[index]))
            if index != spared and mode is not self.modes[index]:
                self._enter(index, mode, z)

    def settle(self, t: float, z: Array, due: tuple[str, ...] = ()) -> Mode:
        """Switch, upstream channels first, until every mode is within its bounds."""
        switched: list[int] = []
        while True:
            setting = self.setting(due)
            if self.functions.needed:
                self.functions.fill(setting, t, z)
            if not self.modes:
                return setting
            np.maximum(self.peak, np.abs(z), out=self.peak)
            ends = self.guards(setting).ends
            excess = self.excess(setting, np.array([t]), z[:, None])[:, 0].tolist()
            # While samples are being taken, the rates that will follow them are not known yet.
            changes = {} if due else {i: 0 for i, mode in enumerate(self.modes) if mode.provisional}
            changes |= {
                index: side
                for (index, side), over in zip(ends, excess, strict=True)
                if over > 0 and not (due and self.modes[index].watch is Guard.RATE)
            }
            if not changes:
                return setting
            switched.append(index := min(changes))
            if len(switched) > 50 * len(self.modes):
                names = listing(
                    dict.fromkeys(
                        self.circuit.channels[i][0] for i in switched[len(switched) // 2 :]
                    )
                )
                raise SimulationError(
                    f"the algebraic loop through {names} has no solution: each switching undoes the "
                    "one before. Put a block with a state, such as a fast lag, into the loop."
                )
            self._follow(index, changes[index], setting, z)

    def _follow(self, index: int, side: int, setting: Mode, z: Array) -> None:
        _, limiter, channel = self.circuit.channels[index]
        u, y = float(setting.u[index] @ z), float(setting.y[index] @ z)
        self._enter(index, limiter._following(channel, self.modes[index], side, u, y), z)

    def _enter(self, index: int, mode: Segment, z: Array) -> None:
        self.modes[index] = mode
        z[self.circuit.level.start + index], z[self.circuit.ramp.start + index] = (
            mode.level,
            mode.ramp,
        )
        self._guards.clear()

    def _new_guards(self, setting: Mode) -> Guards:
        rows, rates, sizes, bounds, ends = [], [], [], [], []
        for index, mode in enumerate(self.modes):
            u, y = setting.u[index], setting.y[index]
            row, rate, size = u, 0 * u, np.abs(u)
            if mode.watch is Guard.GAP:
                row, size = u - y, np.abs(u) + np.abs(y)
            elif mode.watch is Guard.RATE:
                row, rate, size = u @ setting.M, u * self._computed, np.abs(u) @ np.abs(setting.M)
            for side, bound in ((1, mode.upper), (-1, mode.lower)):
                if np.isfinite(bound):
                    rows.append(side * row)
                    rates.append(side * rate)
                    sizes.append(_PASSED * size)
                    # A difference quotient has about half the digits.
                    bounds.append(
                        side * bound + abs(bound) * (_PASSED**0.5 if rate.any() else _PASSED)
                    )
                    ends.append((index, side))
        stacked = [
            np.reshape(matrix, (len(ends), self.circuit.size)) for matrix in (rows, rates, sizes)
        ]
        return Guards(
            stacked[0], stacked[1] if stacked[1].any() else None, stacked[2], np.array(bounds), ends
        )

    def _rate(self, setting: Mode, t: float, z: Array) -> Array:
        """ż, with the rates of computed outputs from a central difference along the motion."""
        motion, step = setting.M @ z, _RATE_STEP * self.span
        for name in self.circuit.flowing:
            motion[self.circuit.states[name]] = self.functions.derivative(name, setting, t, z)
        ahead, behind = z + step * motion, z - step * motion
        self.functions.fill(setting, t + step, ahead)
        self.functions.fill(setting, t - step, behind)
        return np.asarray((ahead - behind) / (2 * step))
