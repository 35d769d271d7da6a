"""The feedback gain and the reference gain."""

from typing import Any

import numpy as np

from stateloop import matrices
from stateloop.blocks.block import Block, Role, Widths
from stateloop.blocks.equations import Linear
from stateloop.blocks.routing import index_list
from stateloop.designers.designer import is_designer
from stateloop.errors import DesignError, StateloopError
from stateloop.matrices import Array
from stateloop.timebase import TimeBase


class Multiplier(Block):
    """y = gain·u, where the gain may still be unknown."""

    role: Role | None = "gain"

    def __init__(self, gain: Array | None) -> None:
        self.gain = gain

    def widths(self, known: Widths) -> Widths:
        if self.gain is None:
            return {}
        if self.gain.ndim == 0:
            return super().widths(known)
        return {"y": self.gain.shape[0], "u": self.gain.shape[1]}

    def equations(self, widths: Widths, dt: TimeBase) -> Linear:
        if self.gain is None:
            raise DesignError(
                f"This {type(self).__name__} has no value until a diagram designs it."
            )
        return Linear.static(self.gain if self.gain.ndim else self.gain * np.eye(widths["u"]))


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
        super().__init__(checked_factor(gain, "The gain") if self.designer is None else None)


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
        super().__init__(None if value is None else checked_factor(value, "Nbar"))

    def widths(self, known: Widths) -> Widths:
        if self.gain is None and self.track is not None:
            return {"u": len(self.track)}
        return super().widths(known)


def checked_factor(value: Any, name: str) -> Array:
    """Check a matrix, or a number that stays one."""
    if matrices.finite_array(value, name, real=False).imag.any():
        raise StateloopError(
            f"{name} is complex, but must be real. If these are poles, write sl.Poles([...])."
        )
    array = matrices.finite_array(value, name)
    if not array.size:
        raise StateloopError(f"{name} is empty.")
    return matrices.matrix(array, name) if array.ndim else array
