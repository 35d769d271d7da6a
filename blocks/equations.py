"""The kinds of equations that a block can have. Ports are stacked in the order they are named."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from stateloop.matrices import Array


class Equations:
    """The base of the kinds that the compiler and the simulator understand."""


@dataclass(frozen=True, eq=False)
class Linear(Equations):
    """ẋ = Ax + Bu and y = Cx + Du; in discrete time x⁺ stands for ẋ.

    Attributes
    ----------
    x0 : ndarray or None
        The initial state; zero if None.
    states : tuple of str or None
        The names of the states.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    x0: Array | None = None
    states: tuple[str, ...] | None = None

    @classmethod
    def static(cls, D: Array) -> "Linear":
        """y = Du, with no state."""
        outputs, inputs = np.shape(D)
        return cls(np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), D)


Function: TypeAlias = Callable[[float, Array, Array], Any]


@dataclass(frozen=True, eq=False)
class Nonlinear(Equations):
    """y = output(t, x, u) and ẋ = derivative(t, x, u); in discrete time x⁺ stands for ẋ.

    Attributes
    ----------
    x0 : ndarray or None
        The initial state, which also fixes the number of states. None for a block without any.
    states : tuple of str or None
        The names of the states.
    feedthrough : bool
        Whether `output` reads u. If it does not, a loop through the block is not algebraic.
    """

    output: Function
    derivative: Function | None = None
    x0: Array | None = None
    states: tuple[str, ...] | None = None
    feedthrough: bool = True


@dataclass(frozen=True, eq=False, kw_only=True)
class PartlyAffine(Nonlinear):
    """Its outputs are y, then copies·[y; x; u] + offset, which the simulator folds into matrices.

    y may have no entries, and `output` is then never called.

    Attributes
    ----------
    origin, input_origin
        What x and u are deviations from. Rounding is relative to that, however small they are.
    """

    copies: Array
    offset: Array
    origin: Array
    input_origin: Array


@dataclass(frozen=True, eq=False)
class Delayed(Equations):
    """y(t) = u(t − seconds), and 0 before that."""

    seconds: float


class Guard(Enum):
    """The quantity whose bounds end a mode."""

    INPUT = "u"
    GAP = "u − y"
    RATE = "du/dt"


class Segment(NamedTuple):
    """y = slope·u + level + ramp·(time in the mode), while the watched quantity is within bounds.

    A `provisional` mode is left at once, even if it is within its bounds.
    """

    slope: float
    level: float
    lower: float
    upper: float
    ramp: float = 0.0
    watch: Guard = Guard.INPUT
    provisional: bool = False


class Switched(Equations, ABC):
    """A block that is linear between switchings, in each of its channels."""

    @abstractmethod
    def _start(self, channel: int) -> Segment:
        """The mode that is tried first."""

    @abstractmethod
    def _following(self, channel: int, mode: Segment, side: int, u: float, y: float) -> Segment:
        """The mode after a bound is passed: the upper (side 1), the lower (−1), or none (0)."""

    def _interrupted(self, channel: int, mode: Segment, y: float) -> Segment:
        """The mode in which to meet a possible jump of the input."""
        return mode
