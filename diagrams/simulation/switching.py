"""The segments of the limiters: which bounds end them, and which segments follow."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from stateloop.blocks.switching import Guard, Segment
from stateloop.diagrams.model.hybrid import HybridModel
from stateloop.diagrams.model.modes import Mode
from stateloop.diagrams.simulation.functions import Functions
from stateloop.errors import SimulationError
from stateloop.matrices import Array
from stateloop.wording import listing

# A bound counts as passed beyond this share of the terms that make the quantity, so that rounding
# never switches a limiter back.
_PASSED = 1e-12
# A limiter chatters if it reverses 200 times within 2e-4 of the run: a million times in all of it.
_REVERSALS = 200
_CHATTER = 2e-4
# The rate of a nonlinear signal comes from a central difference over this share of the run.
_RATE_STEP = 1e-7


@dataclass(frozen=True)
class Guards:
    """The present segments hold while rows·z + rate_rows·ż ≤ bounds.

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
    """Holds the segment of each limiter channel, and writes its level and ramp into z."""

    def __init__(self, model: HybridModel, functions: Functions, z: Array, span: float) -> None:
        self.model, self.functions, self.span = model, functions, span
        self.segments: list[Segment] = [
            limiter.first(channel) for _, limiter, channel in model.vector.channels
        ]
        self.peak = np.zeros(model.vector.size)
        self._turns: list[deque[float]] = [deque(maxlen=_REVERSALS) for _ in self.segments]
        self._sides = [0] * len(self.segments)
        self._guards: dict[Mode, Guards] = {}
        self._computed = np.zeros(model.vector.size, dtype=bool)
        for name in (*model.delays, *(n for n in model.functions if n not in model.periods)):
            self._computed[model.vector.computed[name]] = True
        for name in model.vector.flowing:
            self._computed[model.vector.states[name]] = True
        for index, segment in enumerate(self.segments):
            self._enter(index, segment, z)

    def mode(self, due: tuple[str, ...] = ()) -> Mode:
        return self.model.mode(tuple(segment.slope for segment in self.segments), due)

    def is_linear(self, rows: Array) -> bool:
        """Whether rows on z read nothing that a function or a delay gives."""
        return not rows[..., self._computed].any()

    def guards(self, mode: Mode) -> Guards:
        if mode not in self._guards:
            self._guards[mode] = self._new_guards(mode)
        return self._guards[mode]

    def excess(self, mode: Mode, times: Array, Z: Array) -> Array:
        """For each guard and each column of Z, by how much its bound is passed."""
        guards = self.guards(mode)
        values = guards.rows @ Z
        if guards.rate_rows is not None:
            values += guards.rate_rows @ np.column_stack(
                [self._rate(mode, t, z) for t, z in zip(times, Z.T, strict=True)]
            )
        slack = guards.sizes @ np.maximum(np.abs(Z), self.peak[:, None])
        return np.asarray(values - guards.bounds[:, None] - slack)

    def cross(self, mode: Mode, guard: int, t: float, z: Array) -> None:
        """Leave a segment through the bound that a flow has located."""
        index, side = self.guards(mode).ends[guard]
        turns = self._turns[index]
        if side != self._sides[index]:
            turns.append(t)
        self._sides[index] = side
        if len(turns) == _REVERSALS and t - turns[0] < _CHATTER * self.span:
            busy = [
                c[0]
                for c, times in zip(self.model.vector.channels, self._turns, strict=True)
                if times and times[-1] >= turns[0]
            ]
            raise SimulationError(
                f"{listing(dict.fromkeys(busy))} chatters: it has switched back and forth "
                f"{_REVERSALS} times in {t - turns[0]:.2g} s. Sample its input with a "
                "ZeroOrderHold or, if it is a Relay, give it hysteresis."
            )
        outputs = mode.y @ z
        self._follow(index, side, mode, z)
        self.interrupt(outputs, z, spared=index)

    def interrupt(self, outputs: Array, z: Array, spared: int = -1) -> None:
        """Prepare each channel for a jump of its input, given its output before."""
        for index, (_, limiter, channel) in enumerate(self.model.vector.channels):
            segment = limiter.before_jump(channel, self.segments[index], float(outputs[index]))
            if index != spared and segment is not self.segments[index]:
                self._enter(index, segment, z)

    def settle(self, t: float, z: Array, due: tuple[str, ...] = ()) -> Mode:
        """Switch, upstream channels first, until every segment is within its bounds."""
        switched: list[int] = []
        while True:
            mode = self.mode(due)
            if self.functions.needed:
                self.functions.fill(mode, t, z)
            if not self.segments:
                return mode
            np.maximum(self.peak, np.abs(z), out=self.peak)
            ends = self.guards(mode).ends
            excess = self.excess(mode, np.array([t]), z[:, None])[:, 0].tolist()
            # While samples are being taken, the rates that will follow them are not known yet.
            changes = (
                {}
                if due
                else {i: 0 for i, segment in enumerate(self.segments) if segment.provisional}
            )
            changes |= {
                index: side
                for (index, side), over in zip(ends, excess, strict=True)
                if over > 0 and not (due and self.segments[index].guard is Guard.RATE)
            }
            if not changes:
                return mode
            switched.append(index := min(changes))
            if len(switched) > 50 * len(self.segments):
                names = listing(
                    dict.fromkeys(
                        self.model.vector.channels[i][0] for i in switched[len(switched) // 2 :]
                    )
                )
                raise SimulationError(
                    f"the algebraic loop through {names} has no solution: each switching undoes the "
                    "one before. Put a block with a state, such as a fast lag, into the loop."
                )
            self._follow(index, changes[index], mode, z)

    def _follow(self, index: int, side: int, mode: Mode, z: Array) -> None:
        _, limiter, channel = self.model.vector.channels[index]
        u, y = float(mode.u[index] @ z), float(mode.y[index] @ z)
        self._enter(index, limiter.next(channel, self.segments[index], side, u, y), z)

    def _enter(self, index: int, segment: Segment, z: Array) -> None:
        self.segments[index] = segment
        z[self.model.vector.level.start + index], z[self.model.vector.ramp.start + index] = (
            segment.level,
            segment.ramp,
        )
        self._guards.clear()

    def _new_guards(self, mode: Mode) -> Guards:
        rows, rates, sizes, bounds, ends = [], [], [], [], []
        for index, segment in enumerate(self.segments):
            u, y = mode.u[index], mode.y[index]
            row, rate, size = u, 0 * u, np.abs(u)
            if segment.guard is Guard.GAP:
                row, size = u - y, np.abs(u) + np.abs(y)
            elif segment.guard is Guard.RATE:
                row, rate, size = u @ mode.M, u * self._computed, np.abs(u) @ np.abs(mode.M)
            for side, bound in ((1, segment.upper), (-1, segment.lower)):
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
            np.reshape(matrix, (len(ends), self.model.vector.size))
            for matrix in (rows, rates, sizes)
        ]
        return Guards(
            stacked[0], stacked[1] if stacked[1].any() else None, stacked[2], np.array(bounds), ends
        )

    def _rate(self, mode: Mode, t: float, z: Array) -> Array:
        """ż, with the rates of computed outputs from a central difference along the motion."""
        rate, step = mode.M @ z, _RATE_STEP * self.span
        for name in self.model.vector.flowing:
            rate[self.model.vector.states[name]] = self.functions.derivative(name, mode, t, z)
        ahead, behind = z + step * rate, z - step * rate
        self.functions.fill(mode, t + step, ahead)
        self.functions.fill(mode, t - step, behind)
        return np.asarray((ahead - behind) / (2 * step))
