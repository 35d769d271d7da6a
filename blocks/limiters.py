"""Blocks that are linear between switchings. A number serves every channel, a list one each."""

import math
from typing import Any

import numpy as np

from stateloop import matrices
from stateloop.blocks.block import Block, Role, Widths
from stateloop.blocks.equations import Equations, Guard, Nonlinear, Segment, Switched
from stateloop.blocks.gains import Gain, Multiplier, checked_factor
from stateloop.errors import StateloopError, warn
from stateloop.matrices import Array
from stateloop.timebase import TimeBase


class _Limiter(Block, Switched):
    """Designers and `linearize` take it for a wire."""

    role: Role | None = "limiter"

    def __init__(self, **parameters: Array) -> None:
        widths = {len(values) for values in parameters.values()} - {1}
        if len(widths) > 1:
            raise StateloopError(f"{' and '.join(parameters)} must have the same length.")
        self._width = max(widths, default=None)

    def widths(self, known: Widths) -> Widths:
        return super().widths(known if self._width is None else {"u": self._width})

    def equations(self, widths: Widths, dt: TimeBase) -> Equations:
        return self

    def _small_signal(self, widths: Widths) -> Block | None:
        return Gain(1)


class _Band(_Limiter):
    def __init__(self, lower: Any, upper: Any = None) -> None:
        name = type(self).__name__
        if upper is None:
            self.upper = _limits(lower, f"{name}'s limit")
            if np.any(self.upper <= 0):
                raise StateloopError(f"One limit stands for ±limit, so {name} needs it above zero.")
            self.lower = matrices.read_only(-self.upper)
        else:
            self.lower, self.upper = _limits(lower, "lower"), _limits(upper, "upper")
        super().__init__(lower=self.lower, upper=self.upper)
        if np.any((self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)):
            raise StateloopError(f"{name} has lower = {lower} above upper = {upper}. Swap them.")

    def _bounds(self, channel: int) -> tuple[float, float]:
        return _entry(self.lower, channel), _entry(self.upper, channel)


class Saturation(_Band):
    """y = u, held within lower and upper. One number stands for ±limit, and a limit may be inf."""

    def _start(self, channel: int) -> Segment:
        return Segment(1, 0, *self._bounds(channel))

    def _following(self, channel: int, mode: Segment, side: int, u: float, y: float) -> Segment:
        if not mode.slope:
            return self._start(channel)
        if side > 0:
            return Segment(0, mode.upper, mode.upper, math.inf)
        return Segment(0, mode.lower, -math.inf, mode.lower)


class DeadZone(_Band):
    """y = 0 between lower and upper, and beyond them the excess of u. One number stands for ±limit."""

    def _start(self, channel: int) -> Segment:
        return Segment(0, 0, *self._bounds(channel))

    def _following(self, channel: int, mode: Segment, side: int, u: float, y: float) -> Segment:
        if mode.slope:
            return self._start(channel)
        if side > 0:
            return Segment(1, -mode.upper, mode.upper, math.inf)
        return Segment(1, -mode.lower, -math.inf, mode.lower)


class Quantizer(_Limiter):
    """y is the multiple of `step` that is nearest to u."""

    def __init__(self, step: Any) -> None:
        self.step = _rates(matrices.vector(step, "step"), "step")
        super().__init__(step=self.step)

    def _start(self, channel: int) -> Segment:
        return self._mode(channel, 0)

    def _following(self, channel: int, mode: Segment, side: int, u: float, y: float) -> Segment:
        step = _entry(self.step, channel)
        now = round(mode.level / step)
        return self._mode(channel, now + side * max(1, side * (round(u / step) - now)))

    def _mode(self, channel: int, multiple: int) -> Segment:
        step = _entry(self.step, channel)
        return Segment(0, multiple * step, (multiple - 0.5) * step, (multiple + 0.5) * step)


class Relay(_Limiter):
    """y turns `high` when u rises past threshold + hysteresis, and `low` when it falls past
    threshold − hysteresis. `on` says whether it starts high, where u leaves that open.
    """

    def __init__(
        self,
        low: Any = -1,
        high: Any = 1,
        *,
        threshold: Any = 0,
        hysteresis: Any = 0,
        on: bool = False,
    ) -> None:
        self.low, self.high = matrices.vector(low, "low"), matrices.vector(high, "high")
        self.threshold = matrices.vector(threshold, "threshold")
        self.hysteresis, self.on = matrices.vector(hysteresis, "hysteresis"), bool(on)
        if np.any(self.hysteresis < 0):
            raise StateloopError("hysteresis is the half-width of a band, and cannot be negative.")
        super().__init__(
            low=self.low, high=self.high, threshold=self.threshold, hysteresis=self.hysteresis
        )

    def _start(self, channel: int) -> Segment:
        return self._mode(channel, self.on)

    def _following(self, channel: int, mode: Segment, side: int, u: float, y: float) -> Segment:
        return self._mode(channel, side > 0)

    def _mode(self, channel: int, on: bool) -> Segment:
        threshold, band = _entry(self.threshold, channel), _entry(self.hysteresis, channel)
        if on:
            return Segment(0, _entry(self.high, channel), threshold - band, math.inf)
        return Segment(0, _entry(self.low, channel), -math.inf, threshold + band)

    def _small_signal(self, widths: Widths) -> None:
        return None


class RateLimit(_Limiter):
    """y follows u, but rises by at most `rise` a second and falls by at most `fall`.

    `fall` is `rise` by default, and y starts at `x0`. Where all that feeds it and all that it
    drives is discrete, y moves once a sample.
    """

    _follows_diagram = True

    def __init__(self, rise: Any, fall: Any = None, *, x0: Any = 0) -> None:
        self.rise = _rates(matrices.vector(rise, "rise"), "rise")
        self.fall = self.rise if fall is None else _rates(matrices.vector(fall, "fall"), "fall")
        self.x0 = matrices.vector(x0, "x0")
        super().__init__(rise=self.rise, fall=self.fall, x0=self.x0)

    def equations(self, widths: Widths, dt: TimeBase) -> Equations:
        if not dt:
            return self
        step = _LimitedStep(-self.fall * dt, self.rise * dt)
        return Nonlinear(step, step, np.broadcast_to(self.x0, widths["u"]))

    def _start(self, channel: int) -> Segment:
        return self._standing(_entry(self.x0, channel))

    def _following(self, channel: int, mode: Segment, side: int, u: float, y: float) -> Segment:
        rise, fall = _entry(self.rise, channel), _entry(self.fall, channel)
        if mode.ramp or not side:
            return Segment(1, 0, -fall, rise, watch=Guard.RATE)
        if side > 0:
            return Segment(0, y, 0, math.inf, rise, Guard.GAP)
        return Segment(0, y, -math.inf, 0, -fall, Guard.GAP)

    def _interrupted(self, channel: int, mode: Segment, y: float) -> Segment:
        return self._standing(y)

    def _standing(self, y: float) -> Segment:
        return Segment(0, y, 0, 0, watch=Guard.GAP, provisional=True)


class _LimitedStep:
    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper

    def __call__(self, t: float, x: Array, u: Array) -> Array:
        return np.clip(u, x + self.lower, x + self.upper)


class AntiWindup(Multiplier):
    """Back-calculation: y = gain·u, where u is a limiter's output minus its input.

    Add y to an integrator's input. Without a `gain`, it is designed so that the integrator draws
    the limiter's input back to the limit at `rate`, in 1/s. By default that is the geometric mean
    of the sizes of the loop's poles. While the limiter is idle it does nothing.
    """

    role = "antiwindup"

    def __init__(self, gain: Any = None, *, rate: float | None = None) -> None:
        self.rate = None if rate is None else matrices.positive(rate, "rate")
        if gain is not None and rate is not None:
            warn(["AntiWindup ignores rate, since its gain is given. Leave one of them out."])
        super().__init__(None if gain is None else checked_factor(gain, "The anti-windup gain"))

    def _small_signal(self, widths: Widths) -> Block:
        return Gain(np.zeros((widths["y"], widths["u"])))


def _limits(value: Any, name: str) -> Array:
    """A list of numbers in which ±inf stands for no limit."""
    items = np.array(value, dtype=object).ravel()
    infinite = np.array(
        [isinstance(item, float) and math.isinf(item) for item in items], dtype=bool
    )
    limits = matrices.vector(np.where(infinite, 0, items).tolist(), name).copy()
    if not limits.size:
        raise StateloopError(f"{name} is empty.")
    limits[infinite] = items[infinite]
    return matrices.read_only(limits)


def _rates(values: Array, name: str) -> Array:
    if not values.size or np.any(values <= 0):
        raise StateloopError(f"{name} must be above zero.")
    return values


def _entry(values: Array, channel: int) -> float:
    return float(values[channel % len(values)])
