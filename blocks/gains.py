"""The feedback gain and the reference gain."""

from typing import Any

import numpy as np

from stateloop import matrices
from stateloop.blocks.block import Block, Role, Widths
from stateloop.blocks.equations import Linear
from stateloop.blocks.routing import index_list
from stateloop.blocks.symbol import Symbol, value_text
from stateloop.designers.designer import is_designer
from stateloop.errors import DesignError, StateloopError
from stateloop.matrices import Array
from stateloop.timebase import TimeBase


class Multiplier(Block):
    """y = gain·u, where the gain may still be unknown."""

    role: Role | None = "gain"
    gain: Any

    @property
    def matrix(self) -> Array | None:
        """The gain as numbers. None until it is designed."""
        return self.gain if isinstance(self.gain, np.ndarray) else None

    def widths(self, known: Widths) -> Widths:
        if self.matrix is None:
            return {}
        if self.matrix.ndim == 0:
            return super().widths(known)
        return {"y": self.matrix.shape[0], "u": self.matrix.shape[1]}

    def equations(self, widths: Widths, dt: TimeBase) -> Linear:
        if (matrix := self.matrix) is None:
            raise DesignError(
                f"This {type(self).__name__} has no value until a diagram designs it."
            )
        return Linear.static(matrix if matrix.ndim else matrix * np.eye(widths["u"]))

    def symbol(self, dt: TimeBase) -> Symbol:
        return Symbol("?" if self.matrix is None else value_text(self.matrix))


class Gain(Multiplier):
    """y = +K·u. The minus sign of u = −Kx belongs to the sum.

    Parameters
    ----------
    gain : matrix, number or designer
        A flat list is a row, and a number scales a wire of any width. A designer gets its problem
        from the loop that runs through this block.
    """

    def __init__(self, gain: Any) -> None:
        self.designer = gain if is_designer(gain) else None
        self.gain = check_factor(gain, "The gain") if self.designer is None else gain


class Nbar(Multiplier):
    """y = N̄·u, where N̄ makes the steady-state gain from u to the tracked outputs the identity.

    Parameters
    ----------
    value : matrix or number, optional
        N̄ itself. By default it is computed from the diagram.
    track : int or list of int, optional
        The plant outputs that follow the reference. By default all of them.
    """

    def __init__(self, value: Any = None, *, track: Any = None) -> None:
        self.track = None if track is None else index_list(track, "track")
        self.value = self.gain = None if value is None else check_factor(value, "Nbar")

    def widths(self, known: Widths) -> Widths:
        if self.gain is None and self.track is not None:
            return {"u": len(self.track)}
        return super().widths(known)


def check_factor(value: Any, name: str) -> Array:
    """Check a matrix, or a number that stays one."""
    if matrices.finite_array(value, name, real=False).imag.any():
        raise StateloopError(
            f"{name} is complex, but must be real. If these are poles, write sl.Poles([...])."
        )
    array = matrices.finite_array(value, name)
    if not array.size:
        raise StateloopError(f"{name} is empty.")
    return matrices.matrix(array, name) if array.ndim else array
