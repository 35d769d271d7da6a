"""Equations that are linear between switchings, channel by channel."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from stateloop.blocks.equations import Equations
from stateloop.matrices import Array


class Guard(Enum):
    """The quantity whose bounds end a segment."""

    INPUT = "u"
    GAP = "u − y"
    RATE = "du/dt"


class Segment(NamedTuple):
    """y = slope·u + level + ramp·(time in the segment), while the guard is within its bounds.

    A `provisional` segment is left at once, even within its bounds.
    """

    slope: float
    level: float
    lower: float
    upper: float
    ramp: float = 0.0
    guard: Guard = Guard.INPUT
    provisional: bool = False


class Switched(Equations, ABC):
    """Each parameter holds one value for all channels, or one for each."""

    @property
    def has_memory(self) -> bool:
        """Whether y depends on more than the present u."""
        return False

    @abstractmethod
    def first(self, channel: int) -> Segment:
        """The segment that is tried first."""

    @abstractmethod
    def next(self, channel: int, segment: Segment, side: int, u: float, y: float) -> Segment:
        """The segment after a bound is passed: the upper (side 1), the lower (−1), or none (0)."""

    def before_jump(self, channel: int, segment: Segment, y: float) -> Segment:
        """The segment in which to meet a possible jump of the input."""
        return segment


@dataclass(frozen=True, eq=False)
class Band(Switched):
    """y is continuous, with the slope `inside` between the bounds and `outside` beyond them."""

    lower: Array
    upper: Array
    inside: float
    outside: float

    def first(self, channel: int) -> Segment:
        return Segment(self.inside, 0, _entry(self.lower, channel), _entry(self.upper, channel))

    def next(self, channel: int, segment: Segment, side: int, u: float, y: float) -> Segment:
        if segment.slope != self.inside:
            return self.first(channel)
        corner = segment.upper if side > 0 else segment.lower
        bounds = sorted((corner, side * math.inf))
        return Segment(self.outside, (self.inside - self.outside) * corner, bounds[0], bounds[1])


@dataclass(frozen=True, eq=False)
class Staircase(Switched):
    """y is the multiple of `step` that is nearest to u."""

    step: Array

    def first(self, channel: int) -> Segment:
        return self._segment(channel, 0)

    def next(self, channel: int, segment: Segment, side: int, u: float, y: float) -> Segment:
        step = _entry(self.step, channel)
        now = round(segment.level / step)
        return self._segment(channel, now + side * max(1, side * (round(u / step) - now)))

    def _segment(self, channel: int, multiple: int) -> Segment:
        step = _entry(self.step, channel)
        return Segment(0, multiple * step, (multiple - 0.5) * step, (multiple + 0.5) * step)


@dataclass(frozen=True, eq=False)
class Hysteresis(Switched):
    """y turns `high` when u rises past `rising`, and `low` when it falls past `falling`."""

    low: Array
    high: Array
    falling: Array
    rising: Array
    starts_high: bool

    @property
    def has_memory(self) -> bool:
        return bool((self.falling != self.rising).any())

    def first(self, channel: int) -> Segment:
        return self._segment(channel, self.starts_high)

    def next(self, channel: int, segment: Segment, side: int, u: float, y: float) -> Segment:
        return self._segment(channel, side > 0)

    def _segment(self, channel: int, high: bool) -> Segment:
        if high:
            return Segment(0, _entry(self.high, channel), _entry(self.falling, channel), math.inf)
        return Segment(0, _entry(self.low, channel), -math.inf, _entry(self.rising, channel))


@dataclass(frozen=True, eq=False)
class Slew(Switched):
    """y starts at `start` and follows u, at a rate between −fall and rise."""

    rise: Array
    fall: Array
    start: Array
    has_memory = True

    def first(self, channel: int) -> Segment:
        return self._standing(_entry(self.start, channel))

    def next(self, channel: int, segment: Segment, side: int, u: float, y: float) -> Segment:
        rise, fall = _entry(self.rise, channel), _entry(self.fall, channel)
        if segment.ramp or not side:
            return Segment(1, 0, -fall, rise, guard=Guard.RATE)
        if side > 0:
            return Segment(0, y, 0, math.inf, rise, Guard.GAP)
        return Segment(0, y, -math.inf, 0, -fall, Guard.GAP)

    def before_jump(self, channel: int, segment: Segment, y: float) -> Segment:
        return self._standing(y)

    def _standing(self, y: float) -> Segment:
        return Segment(0, y, 0, 0, guard=Guard.GAP, provisional=True)


def _entry(values: Array, channel: int) -> float:
    return float(values[channel % len(values)])
