"""The absolute values from which a plant's ports are deviations."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stateloop.designers.problem import default_states
from stateloop.matrices import Array, vector
from stateloop.values import Value


class OperatingPoint(Value):
    """A plant's x, u and y, with the names of its states."""

    def __init__(self, x: Any, u: Any, y: Any, states: Sequence[str]) -> None:
        self.x, self.u, self.y = vector(x, "x", len(states)), vector(u, "u"), vector(y, "y")
        self.states = tuple(states)

    def imposed_on(self, own: "OperatingPoint", state_is_read: bool) -> "OperatingPoint":
        """This point for another plant, which keeps its `own` values where this one has none.

        Entries go by position, as they do on a wire. States go by name where one plant names all
        those of the other. Where the plants differ in order and nothing reads the port x, a
        position says nothing about a state.
        """
        named = all(p.states != default_states(len(p.x)) for p in (self, own))
        ours, theirs = set(self.states), set(own.states)
        if named and (ours <= theirs or theirs <= ours):
            values = dict(zip((*own.states, *self.states), (*own.x, *self.x), strict=True))
            x = np.array([values[state] for state in own.states])
        elif state_is_read or len(self.x) == len(own.x):
            x = _overlay(self.x, own.x)
        else:
            x = own.x
        return OperatingPoint(x, _overlay(self.u, own.u), _overlay(self.y, own.y), own.states)

    def fits(self, other: "OperatingPoint") -> bool:
        """Whether the two have the same states, and as many inputs and outputs."""
        sizes = (len(self.u), len(self.y)) == (len(other.u), len(other.y))
        return sizes and set(self.states) == set(other.states)


def _overlay(top: Array, under: Array) -> Array:
    return np.concatenate([top[: len(under)], under[len(top) :]])
