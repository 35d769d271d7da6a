"""The kinds of equations that a block can have. Ports are stacked in the order they are named."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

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
        False says that an `output` which cannot be traced does not read u, so that a loop through
        the block is not algebraic. Of a traced one that is known.
    """

    output: Function
    derivative: Function | None = None
    x0: Array | None = None
    states: tuple[str, ...] | None = None
    feedthrough: bool = True


@dataclass(frozen=True, eq=False)
class Delayed(Equations):
    """y(t) = u(t − seconds), and 0 before that."""

    seconds: float


class Free(Equations):
    """No equations: the outputs are given from outside."""
